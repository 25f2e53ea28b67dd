"""accuracy.html: what a survey's own measurements say of its accuracy, to print and sign.

It never shows a simulation's truth, so it says no more than a real survey's could.
"""

import math
from collections.abc import Sequence
from statistics import median

from trigpoint.jobs.survey.report.summary import largest_ellipse_mm, measure, steps_of
from trigpoint.planning.geometry import Pose
from trigpoint.planning.localization.accuracy import SIGMAS_95
from trigpoint.planning.localization.level_of_accuracy import (
    ENOUGH_CHECKS,
    UPPER_MM,
    LevelOfAccuracy,
    level_of_accuracy,
)
from trigpoint.planning.readings import ARC_SECOND
from trigpoint.planning.rules import SurveyRules
from trigpoint.report.figures import ABSENT
from trigpoint.report.parts import Result, fill, html_table, html_text, section, tiles

SHEET = "accuracy.html"
NOT_RECORDED = "not recorded"
AXES = ("East", "North", "Height")


def accuracy_sheet(result: Result, rules: SurveyRules | None) -> str:
    """`rules` are the journal's, if the run still has one."""
    targets = result.get("targets") or []
    checks = [target for target in targets if target["role"] == "check"]
    control = [target for target in targets if target["role"] != "check"]
    level = level_of_accuracy([at["residual_mm"] for at in checks if at["residual_mm"]])
    is_few = level is not None and level.checks < ENOUGH_CHECKS
    site = result.get("site_frame")
    ties = [_tie_mm(site, scan) for scan in _stations_kept(result)] if site else []
    headline = {
        "Indicative level" if is_few else "Level of accuracy": level.level if level else "none",
        "Checks measured": f"{level.checks if level else 0} of {len(checks)}" if checks else "none",
        "Worst check": measure(level.worst_mm if level else None, "{:.1f} mm"),
        "Largest ellipse": measure(largest_ellipse_mm(result), "{:.1f} mm"),
        "Largest tie to site": measure(max(ties, default=None), "{:.1f} mm"),
    }
    cautions = _cautions(result, checks, control)
    warnings = [str(warning) for warning in result.get("warnings") or ()]
    return fill(
        "trigpoint.jobs.survey.report",
        "accuracy_sheet.html",
        "accuracy sheet",
        styles=("accuracy_sheet.css",),
        site=html_text(result.get("site") or "Site survey"),
        status=html_text(result["status"]),
        tone="good" if result["status"] == "complete" else "warn",
        settings="Residuals are measured less given. Ellipses and levels are at 95% confidence.",
        headline=tiles({name: value for name, value in headline.items() if value != ABSENT}),
        cautions=cautions and f'<section class="card caution">{cautions}</section>',
        sections=_level(level)
        + _particulars(result, rules)
        + _checks(checks)
        + _control(result, control)
        + _matches((result.get("adjustment") or {}).get("matches"))
        + _stations(result)
        + section("Warnings", "" if warnings else "The survey gave none.", _items(warnings)),
    )


def _stations_kept(result: Result) -> list[Result]:
    return [scan for scan in steps_of(result, "scan") if not scan.get("lost")]


def _tie_mm(site: Result, scan: Result) -> float:
    swing = site["rotation_sigma"] * math.dist(scan["estimate"][:2], site["pivot"])
    return 1000 * SIGMAS_95 * math.hypot(site["shift_sigma"], swing)


def _items(lines: Sequence[str]) -> str:
    items = "".join(f"<li>{html_text(line)}</li>" for line in lines)
    return items and f"<ul>{items}</ul>"


def _names(targets: Sequence[Result]) -> str:
    return ", ".join(str(target["name"]) for target in targets)


def _cautions(result: Result, checks: Sequence[Result], control: Sequence[Result]) -> str:
    """What whoever signs must know before reading any figure."""
    said = {}
    if not result.get("believed"):
        said["This survey was simulated."] = "No real site was measured."
    if result.get("from_traces"):
        said["This was rebuilt from traces."] = "They do not say whether it was simulated."
    if result["status"] != "complete":
        said["The survey is not complete."] = (
            f"It ended as “{result['status']}”, and this sheet covers only what was measured."
        )
    if not result.get("adjustment"):
        said["No adjustment is recorded."] = "The stations are as they were measured on the way."
    if not checks:
        said["There were no checks."] = "Nothing independent confirms these figures."
    elif unseen := [target for target in checks if not target["residual_mm"]]:
        what = "No check was measured." if unseen == checks else "Not every check was measured."
        said[what] = f"Missing: {_names(unseen)}."
    if rejected := [target for target in control if target.get("is_rejected")]:
        said["Control was rejected."] = f"Found wrong, and left out: {_names(rejected)}."
    if count := len(result.get("warnings") or ()):
        said[f"The survey gave {count} warning{'s' * (count > 1)}."] = "See the end of this sheet."
    return "".join(f"<p><b>{head}</b> {html_text(rest)}</p>" for head, rest in said.items())


def _level(level: LevelOfAccuracy | None) -> str:
    title = "USIBD level of accuracy"
    if level is None:
        return section(
            title,
            "No level is claimed. Only check targets can support one: control and the ellipses "
            "come from the adjustment itself. Give marks the role <code>check</code> in "
            "<code>--targets</code>.",
        )
    count = f"{level.checks} check{'s' * (level.checks > 1)}"
    note = (
        f"<b>{level.level}, from {count}: within {level.bound_mm:.1f} mm at 95%.</b> Their RMS "
        f"error in 3D is {level.rms_mm:.1f} mm. The bound is {level.factor:.2f} times that "
        f"(Student's t for {count}), and never less than the worst."
    )
    if level.checks < ENOUGH_CHECKS:
        note += (
            f" <b>With fewer than {ENOUGH_CHECKS} checks the level is indicative only,</b> and "
            "says little of places far from them."
        )
    if math.isinf(UPPER_MM[level.level]):
        note += " LOA10 has no upper limit of its own: agree one with the client."
    note += (
        " The checks are prisms, so they test the network of stations. A single point of the "
        "cloud has the scanner's noise as well."
    )
    limits = ["over 50 mm" if math.isinf(mm) else f"to {mm:g} mm" for mm in UPPER_MM.values()]
    return section(title, note, html_table(list(UPPER_MM), [limits], "bands"))


def _particulars(result: Result, rules: SurveyRules | None) -> str:
    frame, adjustment = result.get("site_frame"), result.get("adjustment")
    crs = result.get("crs") if frame else None
    if crs:
        system = crs["statement"]
    elif frame:
        system = "Site coordinates, in no named system"
    else:
        system = "The survey's own frame, not tied to the site"
    scale = (frame or {}).get("scale", 1.0)
    rows = {
        "Coordinate system": system,
        "Scale factor": "1: distances are as on the ground"
        if scale == 1
        else f"{scale:.8f} grid metres to a ground metre, applied",
        "Total station, stated noise": NOT_RECORDED,
    }
    if rules:
        rig = rules.rig
        rows["Total station, stated noise"] = (
            f"{1000 * rig.distance_noise:g} mm + {rig.distance_noise_ppm:g} ppm, and "
            f"{rig.angle_noise / ARC_SECOND:.3g}″ (standard deviations)"
        )
        if rules.ground:
            rows["Inclinometers, stated noise"] = (
                f"{math.degrees(rig.tilt_noise):.3g}°, and a bias of "
                f"{math.degrees(rig.tilt_bias):.3g}°"
            )
    rows["Scanner"] = f"Used to {result['scan_range']:g} m. Its noise is {NOT_RECORDED}."
    if adjustment:
        rows["Adjustment"] = (
            f"Least squares: {adjustment['sightings']:,} sightings, redundancy "
            f"{adjustment['redundancy']:,}"
        )
        rows["Standard error of unit weight"] = measure(
            adjustment["misfit"], "{:.2f} (1 if the noise is as stated)"
        )
    body = "".join(f"<dt>{name}</dt><dd>{html_text(text)}</dd>" for name, text in rows.items())
    return section("Coordinates and instruments", "", f'<dl class="particulars">{body}</dl>')


def _residuals(targets: Sequence[Result]) -> str:
    rows = []
    for target in targets:
        if not (residual := target["residual_mm"]):
            remark = "no residual" if target["stations"] else "never seen"
            rows.append((target["name"], target["stations"], *[""] * 4, remark))
            continue
        remark = "one station only" if target["stations"] == 1 else ""
        remark = "REJECTED" if target.get("is_rejected") else remark
        sizes = (*(f"{mm:+z.1f}" for mm in residual), f"{math.hypot(*residual):.1f}")
        rows.append((target["name"], target["stations"], *sizes, remark))
    return html_table(("Mark", "Stations", *AXES, "3D", "Remark"), rows, "named")


def _checks(checks: Sequence[Result]) -> str:
    if not checks:
        return section("Check residuals", "There were no checks.")
    note = "In millimetres. Checks are measured, and never used in the adjustment."
    return section("Check residuals", note, _residuals(checks))


def _control(result: Result, control: Sequence[Result]) -> str:
    note = "In millimetres. The survey was fitted to these, so they are no proof of its accuracy."
    body = _residuals(control) if control else ""
    named = {target["name"] for target in control}
    misses = (result.get("site_frame") or {}).get("residuals", ())
    # These are stored the other way round: given less measured, in metres.
    rows = [
        (
            miss["robot"],
            *(measure(miss[a.lower()] and -1000 * miss[a.lower()], "{:+z.1f}") for a in AXES),
        )
        for miss in misses
        if miss["robot"] not in named
    ]
    if rows:
        body += html_table(("Start of", *AXES), rows, "named")
    return section("Control residuals", note if body else "There was no control.", body)


def _matches(matches: Sequence[Result] | None) -> str:
    if not matches:
        note = "No match between scans is recorded."
        return section("Loop misclosures", note) + section("Scan-to-scan agreement", note)
    return _loops([match for match in matches if match["loop_m"]]) + _agreement(matches)


def _pair(match: Result) -> str:
    return " to ".join(str(number + 1) for number in match["scans"])


def _loops(loops: Sequence[Result]) -> str:
    if not loops:
        return section("Loop misclosures", "The survey closed no loop.")
    rows = [
        (
            _pair(loop),
            f"{loop['loop_m']:,.1f}",
            f"{loop['misclosure_mm']:.1f}",
            f"{loop['misclosure_arcsec']:.0f}",
            f"1:{1000 * loop['loop_m'] / loop['misclosure_mm']:,.0f}"
            if loop["misclosure_mm"]
            else "",
            "REJECTED" if loop["rejected"] else measure(loop["residual_mm"], "{:.1f}"),
        )
        for loop in loops
    ]
    note = (
        "Where a scan met one from much earlier: how far their match was from the network before "
        "it was used, and what is left after the adjustment."
    )
    headings = ("Stations", "Loop (m)", "Misclosure (mm)", "Angle (″)", "Ratio", "Left (mm)")
    return section("Loop misclosures", note, html_table(headings, rows))


def _agreement(matches: Sequence[Result]) -> str:
    used = [match for match in matches if not match["rejected"]]
    figures = {
        "Before adjustment (mm)": "misclosure_mm",
        "After adjustment (mm)": "residual_mm",
        "Before adjustment (″)": "misclosure_arcsec",
        "After adjustment (″)": "residual_arcsec",
    }
    rows = []
    for name, key in figures.items():
        if known := [match for match in used if match[key] is not None]:
            sizes, worst = [match[key] for match in known], max(known, key=lambda m: m[key])
            rms = math.hypot(*sizes) / math.sqrt(len(sizes))
            rows.append(
                (name, *(f"{size:.1f}" for size in (median(sizes), rms, worst[key])), _pair(worst))
            )
    note = f"How far the matches of overlapping scans are from the network. Used: {len(used):,}."
    if rejected := [match for match in matches if match["rejected"]]:
        named = ", ".join(f"{_pair(match)} ({match['misclosure_mm']:.0f} mm)" for match in rejected)
        note += f" Rejected, and not in these figures: stations {named}."
    table = html_table(("Difference", "Median", "RMS", "Worst", "At stations"), rows)
    return section("Scan-to-scan agreement", html_text(note), table if rows else "")


def _stations(result: Result) -> str:
    scans, site = steps_of(result, "scan"), result.get("site_frame")
    if not scans:
        return section("Stations", "No scan was taken.")
    frame = Pose(site["east"], site["north"], site["rotation"]) if site else Pose()
    scale, rows = (site or {}).get("scale", 1.0), []
    for index, scan in enumerate(scans):
        x, y = scan["estimate"][:2]
        row = [
            str(scan.get("number", index) + 1) + " (scan lost)" * bool(scan.get("lost")),
            *(f"{metres:z.3f}" for metres in frame.outward((scale * x, scale * y))),
        ]
        if ellipse := scan.get("ellipse"):
            azimuth = round(90 - ellipse["direction_deg"] - math.degrees(frame.heading)) % 180
            row += [f"{ellipse['major_mm']:.1f}", f"{ellipse['minor_mm']:.1f}"]
            row.append(f"{azimuth}°" if ellipse["major_mm"] else "")
        else:
            row += [ABSENT] * 3
        if site:
            row.append(f"{_tie_mm(site, scan):.1f}")
        rows.append(row)
    places = ("East (m)", "North (m)") if site else ("x (m)", "y (m)")
    headings = ["No.", *places, "Major (mm)", "Minor (mm)", "Azimuth"]
    note = (
        "The semi-axes of each 95% error ellipse in plan, relative to the parent's start. The "
        f"azimuth of the major axis is clockwise from {'north' if site else 'the y axis'}."
    )
    if site:
        headings.append("Tie (mm)")
        note += " The tie is what the fit to the control adds, at 95%."
    return section("Stations", note, html_table(headings, rows))
