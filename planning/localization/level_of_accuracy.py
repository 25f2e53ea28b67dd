"""The USIBD level of accuracy (LOA) that the residuals of check targets support."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

# The largest error of each level at 95% confidence [mm]. That of LOA10 is for the client to set.
UPPER_MM = {"LOA50": 1.0, "LOA40": 5.0, "LOA30": 15.0, "LOA20": 50.0, "LOA10": math.inf}
ENOUGH_CHECKS = 20  # With fewer, not even one is expected outside a 95% bound.


@dataclass(frozen=True)
class LevelOfAccuracy:
    """Errors are distances in 3D. `bound_mm` is `factor` times their RMS, or the worst if more."""

    level: str
    checks: int
    rms_mm: float
    worst_mm: float
    factor: float
    bound_mm: float


def level_of_accuracy(residuals_mm: Sequence[Sequence[float]]) -> LevelOfAccuracy | None:
    """Student's t widens the bound for few checks. None if there are none.

    Each check counts as one degree of freedom, since all of its error may lie along one axis.
    """
    from scipy.special import stdtrit

    errors = [math.hypot(*residual) for residual in residuals_mm]
    if not errors:
        return None
    if not all(map(math.isfinite, errors)):
        raise ValueError("a check's residual is not a number")
    rms, factor = math.hypot(*errors) / math.sqrt(len(errors)), float(stdtrit(len(errors), 0.975))
    bound = max(factor * rms, *errors)
    level = next(level for level, upper in UPPER_MM.items() if bound <= upper)
    return LevelOfAccuracy(level, len(errors), rms, max(errors), factor, bound)
