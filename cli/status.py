"""A fleet's status, for people."""

from typing import Any

from trigpoint.actors.coordinator.commands import JobStatus
from trigpoint.cli.progress import describe


def job_line(kind: str, job: JobStatus) -> str:
    latch = "EMERGENCY STOP, " if job.emergency_stop else ""
    return _printable(f"job {latch}{job.phase}, {describe(kind, job)}")


def print_status(report: dict[str, Any]) -> None:
    from rich.console import Console
    from rich.table import Table

    nodes = Table("Node", "Address", "State", "Links", box=None, pad_edge=False)
    actors = Table("Actor", "Node", "State", "Mailbox", "Restarts", box=None, pad_edge=False)
    notes = []
    for name, node in report["nodes"].items():
        if not node["up"]:
            nodes.add_row(name, node["address"], "DOWN", "")
            notes.append(f"{name}: {node['problem']}")
            continue
        links = ", ".join(
            peer + (f" ({link['backlog']} queued)" if link["backlog"] else "")
            for peer, link in node["links"].items()
            if peer in report["nodes"] and peer not in node["problems"]
        )
        nodes.add_row(name, node["address"], "up", links)
        notes += [f"{name} to {peer}: {why}" for peer, why in node["problems"].items()]
        for actor, state in node["actors"].items():
            figures = (state["state"], state["mailbox_depth"], state["restarts"])
            actors.add_row(_printable(actor), name, *map(str, figures))
            if state["last_error"]:
                notes.append(f"{actor} last crashed with {state['last_error']}")
    if report["job"] is not None:
        notes.append(job_line(report["kind"], JobStatus(**report["job"])))
    console = Console(markup=False, emoji=False, highlight=False)
    for table in (nodes, actors):
        if table.rows:
            console.print(table, "")
    for note in notes:
        console.print(_printable(note), soft_wrap=True)


def _printable(text: str) -> str:
    """Text from another machine must not reach the terminal as control characters."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
