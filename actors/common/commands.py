"""What an operator can ask of the coordinator. Light enough for the command line to import."""

from dataclasses import field
from typing import Literal

from trigpoint.runtime.actor import Message

Phase = Literal["waiting", "running", "paused", "ending", "ended"]
Figures = dict[str, int | float]

BATTERY_PERCENT = "_battery_percent"
"""After a robot's name, the figure that is its charge."""


def charges_among(figures: Figures) -> Figures:
    """In percent, by robot."""
    return {
        name.removesuffix(BATTERY_PERCENT): value
        for name, value in figures.items()
        if name.endswith(BATTERY_PERCENT)
    }


class JobStatus(Message[None]):
    """Published at each step. `status` says how the job ended, once it has.

    `figures` are the job's own numbers, by name. Those that a coordinator lists in its
    `status_fields` travel in `scans` and `mapped_m2`, where earlier releases read them.
    `Job.figures` gives them all.
    """

    phase: Phase
    status: str | None
    doing: str
    scans: int
    mapped_m2: float
    trouble: str | None
    emergency_stop: bool = False
    figures: Figures = field(default_factory=dict)


class GetStatus(Message[JobStatus]):
    """Ask the coordinator how its job stands."""


class Command(Message[JobStatus]):
    """`stop` ends the job and writes its results, with `reason` as their status."""

    verb: Literal["start", "pause", "resume", "stop"]
    reason: str = "stopped"
