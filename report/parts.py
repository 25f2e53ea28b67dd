"""What the pages of all jobs share: reading a result, writing the page, cards and tables."""

import json
from base64 import b64encode
from collections.abc import Callable, Mapping, Sequence
from hashlib import sha256
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

from trigpoint.common.errors import InputError
from trigpoint.common.files import write_atomically
from trigpoint.common.input_files import input_among, open_input
from trigpoint.report.figures import duration

SHARED = "trigpoint.report"
NEWEST_FORMAT = 1
MOST_BYTES = 256 * 2**20  # A result takes about 40 bytes for each metre driven.
LONG_TABLE = 12  # Rows. Longer tables scroll.

Result = Mapping[str, Any]


def read_result(path: Path) -> Result:
    try:
        if path.stat().st_size > MOST_BYTES:
            raise ValueError(f"larger than {MOST_BYTES >> 20} MiB")
        with open_input(path) as file:
            result = json.load(file)
        if not isinstance(result, dict):
            raise ValueError("not a JSON object")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give a folder that a run wrote.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path}: not the result of a run ({error}). Run the job again."
        ) from error
    if result.get("format", 1) not in range(1, NEWEST_FORMAT + 1):
        raise InputError(
            f"{path}: its format is {result['format']!r}, and this version reads up to "
            f"{NEWEST_FORMAT}. Upgrade trigpoint."
        )
    return result


def write_page(
    folder: Path | str, job: str, render: Callable[[], str], name: str = "report.html"
) -> Path:
    source, target = Path(folder, "result.json"), Path(folder, name)
    try:
        page = render()
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(
            f"{source}: a field is missing or malformed ({error}). Run the {job} again."
        ) from error
    if input_among([target], Path(folder).glob("*.mcap")):
        raise InputError(f"{target} is also an input of the report. Give that another name.")
    try:
        # A file name that is not valid Unicode must not cost the user the report.
        write_atomically(target, page.encode(errors="replace"))
    except OSError as error:
        raise InputError(f"{target}: {error.strerror}. Make the folder writable.") from error
    return target


def read_files(package: str, *names: str) -> str:
    """The templates, styles or scripts of these names in a package, one after another."""
    return "".join(files(package).joinpath(name).read_text("utf-8") for name in names)


def fill(
    package: str,
    template: str,
    job: str,
    styles: Sequence[str] = (),
    scripts: Sequence[str] = (),
    data: object = None,
    **slots: str,
) -> str:
    """A template in the frame of all pages. It and its styles and scripts are files of `package`.

    Only the named scripts may run. They find `data` as JSON in the element of that id.
    """
    policy = elements = badge = ""
    if code := read_files(package, *scripts):
        policy = f"; script-src 'sha256-{b64encode(sha256(code.encode()).digest()).decode()}'"
        # With no "<" in it, no text can end the element or open a comment.
        text = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", r"\u003c")
        elements = f'<script type="application/json" id="data">{text}</script>\n'
        elements += f"<script>{code}</script>\n"
    if "status" in slots:
        badge = '<span class="status {tone}">{status}</span>'.format_map(slots)
    return Template(read_files(SHARED, "frame.html")).substitute(
        slots,
        job=job,
        badge=badge,
        style=read_files(SHARED, "page.css") + read_files(package, *styles),
        content=Template(read_files(package, template)).substitute(
            slots, zoom=read_files(SHARED, "zoom.html")
        ),
        script_policy=policy,
        scripts=elements,
    )


def tiles(figures: Mapping[str, object]) -> str:
    return "".join(
        f"<div><dt>{name}</dt><dd>{html_text(value)}</dd></div>" for name, value in figures.items()
    )


def png_url(png: bytes) -> str:
    return f"data:image/png;base64,{b64encode(png).decode()}"


def html_text(value: object) -> str:
    return escape(str(value))


def html_table(headings: Sequence[str], rows: Sequence[Sequence[object]], kind: str = "") -> str:
    head = "".join(f"<th>{html_text(heading)}</th>" for heading in headings)
    body = "".join(
        "<tr>" + "".join(f"<td>{html_text(cell)}</td>" for cell in row) + "</tr>" for row in rows
    )
    table = f'<table class="{kind}"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>'
    if len(rows) <= LONG_TABLE:
        return f'<div class="rows">{table}</div>'
    # Many systems show no scroll bar until one scrolls.
    return f'<div class="rows long">{table}</div><p class="more">Scroll for all {len(rows):,}.</p>'


def section(title: str, note: str, body: str = "") -> str:
    return f'<section class="card"><h2>{title}</h2><p>{note}</p>{body}</section>'


def place_text(point: Sequence[float]) -> str:
    return ", ".join(f"{metres:z.2f}" for metres in point)


def collisions_card(result: Result) -> str:
    hits = result.get("collisions") or []
    has_kinds = any("kind" in hit for hit in hits)
    columns = {
        "Time": [duration(hit["time"]) for hit in hits],
        "Robot": [hit["robot"] for hit in hits],
        **({"Kind": [hit.get("kind", "touch") for hit in hits]} if has_kinds else {}),
        "Cause" if has_kinds else "Touched": [hit["with"] for hit in hits],
        "Place (m)": [place_text(hit["at"]) for hit in hits],
    }
    table = html_table(list(columns), list(zip(*columns.values(), strict=True)))
    harmed = any(hit.get("kind", "touch") != "touch" for hit in hits)
    note = "A robot fell, tipped, or struck something." if harmed else "A robot touched something."
    return section("Collisions", note, table) if hits else ""


def faults_card(result: Result) -> str:
    rows = [
        (duration(fault["time"]), str(fault["kind"]).replace("_", " "), fault["target"])
        for fault in result.get("faults_injected") or []
    ]
    table = html_table(("Time", "Fault", "Struck"), rows)
    return section("Injected faults", f"{len(rows)} took effect.", table) if rows else ""
