"""Puts the final adjustment into result.json, for a real survey and a simulated one alike."""

from dataclasses import asdict
from typing import Any

from trigpoint.planning.localization.accuracy import Adjustment, ellipse_of


def with_adjustment(result: dict[str, Any], adjustment: Adjustment | None) -> dict[str, Any]:
    """Without one, as when the results could not be written, the live estimates stand."""
    placed = {station.number: station for station in adjustment.stations} if adjustment else {}

    def revised(scan: dict[str, Any]) -> dict[str, Any]:
        scan = scan | {"live_estimate": scan["estimate"]}
        if station := placed.get(scan["number"]):
            estimate = [*station.pose.point, station.z][: len(scan["estimate"])]
            scan |= {"estimate": estimate, "covariance": station.covariance}
        elif adjustment:
            scan["lost"] = True
        return scan | {"ellipse": asdict(ellipse_of(scan["covariance"]))}

    steps = [revised(step) if step["do"] == "scan" else step for step in result["steps"]]
    result = result | {"steps": steps}
    if adjustment:
        result["adjustment"] = {
            "sightings": adjustment.sightings,
            "redundancy": adjustment.redundancy,
            "misfit": adjustment.misfit,
            "matches": list(map(asdict, adjustment.matches)),
        }
        result["cloud"] = {"points": adjustment.cloud_points, "removed": adjustment.removed_points}
        result["warnings"] = [*result.get("warnings", ()), *adjustment.warnings]
        result["mapped_glass"] = [
            {"from": [round(at, 3) for at in start], "to": [round(at, 3) for at in end]}
            for start, end in adjustment.glass
        ]
        if adjustment.targets:
            result["targets"] = list(map(asdict, adjustment.targets))
            result["checks"] = [
                {"name": target.name, "residual_mm": target.residual_mm}
                for target in adjustment.targets
                if target.role == "check"
            ]
        if adjustment.tie:
            result["site_frame"] = asdict(adjustment.tie)
        if adjustment.crs:
            result["crs"] = asdict(adjustment.crs)
    return result
