"""The scale factor of a site's map projection, and the sentence that declares it."""

from dataclasses import dataclass
from statistics import fmean

from trigpoint.maps.crs import scale_factor, title_of
from trigpoint.planning.survey_limits import Control, SurveyLimits, Target

EARTH_RADIUS = 6_371_000.0  # [m]
NOTABLE_HEIGHT = 64.0  # [m] from here up, the height factor is over 1 mm in 100 m


@dataclass(frozen=True)
class SiteGrid:
    """The coordinate system of a survey's results, as result.json declares it."""

    name: str
    title: str
    scale_factor: float
    height_factor_applied: bool
    statement: str


def site_grid(limits: SurveyLimits) -> SiteGrid | None:
    if not limits.crs:
        return None
    title, scale = title_of(limits.crs), grid_scale(limits)
    return SiteGrid(limits.crs, title, scale, False, scale_statement(limits))


def _control(limits: SurveyLimits) -> list[Control | Target]:
    marks: list[Control | Target] = [mark for mark in limits.targets if mark.role == "control"]
    return marks or list(limits.control)


def grid_scale(limits: SurveyLimits) -> float:
    """Grid metres for a ground metre, at the centre of the control. It is 1 with no CRS."""
    marks = _control(limits)
    if not (limits.crs and marks):
        return 1.0
    return scale_factor(limits.crs, fmean(m.east for m in marks), fmean(m.north for m in marks))


def scale_statement(limits: SurveyLimits) -> str:
    assert limits.crs
    scale = grid_scale(limits)
    statement = (
        f"Site coordinates are in {title_of(limits.crs)}. Its scale factor at the site, "
        f"{scale:.8f} ({(scale - 1) * 1e5:+z.1f} mm in 100 m), is applied to east and north. "
        "No height (elevation) factor is in it."
    )
    height = fmean([mark.height for mark in _control(limits) if mark.height is not None] or [0])
    if abs(height) >= NOTABLE_HEIGHT:
        statement += (
            f" At {height:,.0f} m above the ellipsoid, one would add "
            f"{-1e5 * height / (EARTH_RADIUS + height):+.1f} mm in 100 m."
        )
    return statement
