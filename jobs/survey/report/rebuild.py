"""A survey's journal and results, made again from the calls in its coordinator's trace."""

import asyncio
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from pathlib import Path
from typing import Any

from msgspec import structs

from trigpoint.actors.common.messages import COORDINATOR
from trigpoint.actors.coordinator.actor import Coordinator
from trigpoint.actors.coordinator.journal import FolderJournal
from trigpoint.actors.coordinator.logbook import FileLogbook
from trigpoint.common.errors import InputError
from trigpoint.planning.formation.robot_names import CHILDREN, PARENT
from trigpoint.runtime.events import DeviceCall, Start
from trigpoint.runtime.spec import device_methods, setting_codec
from trigpoint.runtime.tracing.trace import Record, open_file, records_of
from trigpoint.transport.codec import CodecError

SURVEY_COORDINATOR = f"{Coordinator.__module__}:{Coordinator.__name__}"
READS = ("journal.contents", "journal.lost", "journal.outlines", "journal.export")
CUT_SHORT = "The trace ends before the survey did, so this is the survey as far as it was recorded."


def rebuild(traces: Path, folder: Path) -> None:
    """Write into `folder` what a real fleet would have: the truth is in no trace."""
    records = _coordinators_records(traces)
    try:
        # A thread of its own, since the caller's may be running a loop.
        with ThreadPoolExecutor(1) as pool:
            pool.submit(asyncio.run, _repeat_calls(records, folder, traces.resolve().name)).result()
    except (CodecError, LookupError) as error:
        raise InputError(
            f"{traces}: the coordinator's trace does not load ({error}). "
            "Use the release of trigpoint that recorded it."
        ) from error


def _coordinators_records(traces: Path) -> Iterator[Record]:
    files = [open_file(path) for path in sorted(traces.glob("*.mcap"))]
    files.sort(key=lambda file: int(file.about.get("number", 1)))
    nodes = dict.fromkeys(file.about.get("node") for file in files)
    for node in sorted(nodes, key=lambda node: node != COORDINATOR):
        own = [file for file in files if file.about.get("node") == node]
        if int(own[0].about.get("number", 1)) > 1:
            continue
        records = chain.from_iterable(map(records_of, own))
        for first in records:
            if isinstance(first.event, Start) and first.event.actor_class == SURVEY_COORDINATOR:
                return chain([first], (record for record in records if record.actor == first.actor))
    raise InputError(
        f"{traces} holds no trace of a survey's coordinator from its start. Copy all of that "
        "node's *.mcap files there. A rover's or a corridor's report needs its result.json."
    )


async def _repeat_calls(records: Iterator[Record], folder: Path, site: str) -> None:
    first = next(records)
    assert isinstance(first.event, Start)
    rules, parent, children = (
        setting_codec(Coordinator, name).decode(first.event.settings[name])
        for name in ("rules", "parent", "children")
    )
    recorded = first.event.settings.get("child_names")
    names = setting_codec(Coordinator, "child_names").decode(recorded) if recorded else CHILDREN
    starts = dict(zip((PARENT, *names), (parent.point, *children), strict=True))
    elapsed, latest = 0.0, first.time
    labels = {"site": site, "planner": rules.planner, "from_traces": True}
    journal = FolderJournal(folder, rules, starts)
    logbook = FileLogbook(folder, rules, starts, labels, lambda: elapsed)
    methods = device_methods(Coordinator, "journal") | device_methods(Coordinator, "logbook")
    fixes = 0
    ending: dict[str, Any] | None = None
    for record in records:
        call = record.event
        # A new life may have a new clock, so the time between two lives is left out.
        elapsed += 0.0 if isinstance(call, Start) else max(record.time - latest, 0.0)
        latest = record.time
        if not isinstance(call, DeviceCall) or call.type in READS:
            continue
        method = methods[call.type]
        arguments = structs.asdict(method.arguments.decode(call.body))
        # A survey that ended may have been started again, and only its last ending counts.
        ending = arguments | {"seconds": elapsed} if method.name == "ended" else None
        if method.name == "store_fix":
            fixes = arguments["number"] + 1
        if ending is None:
            device = journal if call.type.startswith("journal.") else logbook
            await getattr(device, method.name)(**arguments)
    adjustment = await journal.export(fixes)
    if ending is None:
        adjustment.warnings.append(CUT_SHORT)
        await logbook.ended("interrupted", [], adjustment)
    else:
        elapsed = ending["seconds"]
        status, unreached = ending["status"], ending["unreached"]
        await logbook.ended(status, unreached, adjustment, ending["estimate"], ending["shadows"])
