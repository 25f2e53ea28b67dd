"""What the adjustment found suspect, in words."""

import math
from collections.abc import Sequence

from trigpoint.planning.localization.cooperative_positioning import Fix
from trigpoint.planning.localization.network_adjustment import Network, Suspect
from trigpoint.planning.readings import ARC_SECOND

MOST_NAMED = 12  # suspect readings


def network_warnings(network: Network, fixes: Sequence[Fix], children: Sequence[str]) -> list[str]:
    warnings = [
        _outlier_warning(suspect, fixes, children) for suspect in network.suspects[:MOST_NAMED]
    ]
    if (more := len(network.suspects) - MOST_NAMED) > 0:
        warnings.append(f"{more} more readings are suspect.")
    # By chance the misfit strays from 1 by about 1 / sqrt(2 * redundancy).
    if network.misfit and network.misfit > 1.1 + 4 / math.sqrt(2 * network.redundancy):
        warnings.append(
            f"The sightings disagree {network.misfit:.1f} times as much as the rig's noise allows, "
            "so the ellipses are too small. Check the station's noise and the mounting offsets."
        )
    return warnings


def _outlier_warning(suspect: Suspect, fixes: Sequence[Fix], children: Sequence[str]) -> str:
    x, y, *_ = fixes[suspect.fix].place_of(0)
    size = abs(suspect.error)
    error = (
        f"{1000 * size:.0f} mm" if suspect.reading == "distance" else f'{size / ARC_SECOND:.0f}"'
    )
    reading = (
        f"The {suspect.reading} to {suspect.target or children[suspect.child]} from {x:.1f},{y:.1f}"
    )
    if suspect.alone:
        return f"{reading} is {error} out, and was set aside."
    return f"{reading} may be {error} out, or else another reading is. The ellipses allow for it."
