"""The simulated world of a corridor robot's fleet."""

import hashlib
from dataclasses import replace

from trigpoint.deploy.corridor_fleet import PAPER_TITLE, CorridorJob
from trigpoint.deploy.corridor_layout import read_layout
from trigpoint.deploy.fleet import Fleet, Staging
from trigpoint.runtime.files import InputError
from trigpoint.sim.corridor_devices import RecordedWorld
from trigpoint.sim.corridor_layouts import Layout, paper_layouts
from trigpoint.sim.durable import Calls

CALLS = Calls(("begin", "move", "ping", "account"), ("note_passage",))


def paper_layout() -> Layout:
    """The eight corridors in one layout. None of them meet."""
    layouts = paper_layouts().values()
    corridors = tuple(corridor for layout in layouts for corridor in layout.corridors)
    boxes = {name: boxes for layout in layouts for name, boxes in layout.boxes.items()}
    return Layout(PAPER_TITLE, corridors, boxes)


def stage(fleet: Fleet) -> Staging:
    job, world = fleet.job, fleet.world
    assert isinstance(job, CorridorJob) and world is not None
    layout = read_layout(fleet.folder / world.map) if world.map else paper_layout()
    for corridor in job.plan:
        if corridor not in layout.corridors:
            raise InputError(
                f"{fleet.path}: [job.corridors.{corridor.name}] is not as in "
                f"{world.map or 'the built-in layout'}. Give it the same ends and sizes, in "
                "metres, or name another file as `world.layout`."
            )
    identity = hashlib.sha256(repr((layout, job, fleet.seed)).encode()).hexdigest()
    return Staging(make_world(layout, job, fleet.seed), identity, CALLS, lambda: None)


def make_world(layout: Layout, job: CorridorJob, seed: int) -> RecordedWorld:
    return RecordedWorld(replace(layout, realistic=job.sonar == "realistic"), seed)
