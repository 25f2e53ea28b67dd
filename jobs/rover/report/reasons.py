"""Why the rover made each decision of a drive, as its pilot says when the trace is replayed."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from trigpoint.actors.rover.actor import Rover
from trigpoint.actors.rover.decision import Decision
from trigpoint.actors.rover.messages import ROVER
from trigpoint.planning.geometry import Point
from trigpoint.report.parts import Result
from trigpoint.report.replayed import noted_in_replay

ROLLED = 0.25  # [m] at most, between a frame and the logging of its decision, to pair them by place

Noted = tuple[Decision, Point]


def reasons_for(folder: Path, log: Sequence[Result]) -> tuple[list[str], str]:
    """One for each entry of the log, empty if it is not known, and a sentence on those."""
    notes, problem = noted_in_replay(folder, ROVER, _noting)
    reasons = paired(log, notes)
    return reasons, "" if all(reasons) else problem or "Some are not in the trace."


def _noting(notes: list[Noted]) -> type[Rover]:
    class NotingRover(Rover):
        async def _note(self, decision: Decision, here: Point) -> None:
            notes.append((decision, here))
            await super()._note(decision, here)

    return NotingRover


def paired(log: Sequence[Result], notes: Sequence[Noted]) -> list[str]:
    """After a crash the log or the trace may lack a decision. A doubtful pair gets no reason."""
    if not notes or not log:
        return [""] * len(log)
    logged = np.array([f"{entry['by']} {entry['kind']}" for entry in log])
    noted = np.array([f"{decision.by} {decision.kind}" for decision, _ in notes])
    if np.array_equal(logged, noted):
        return [decision.reason for decision, _ in notes]
    logged_at = np.array([complex(*entry["at"]) for entry in log])
    noted_at = np.array([complex(*here) for _, here in notes])
    reasons = []
    for index, (kind, at) in enumerate(zip(logged, logged_at, strict=True)):
        # Those made at one place, as in a turn, pair up in order if none of them is missing.
        ours = np.flatnonzero((logged == kind) & (abs(logged_at - at) <= ROLLED)).tolist()
        theirs = np.flatnonzero((noted == kind) & (abs(noted_at - at) <= ROLLED)).tolist()
        is_sure = len(ours) == len(theirs)
        reasons.append(notes[theirs[ours.index(index)]][0].reason if is_sure else "")
    return reasons
