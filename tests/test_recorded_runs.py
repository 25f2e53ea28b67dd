"""Whole recorded runs of each job, with and without faults, and of a user's fleet.

They are never recorded again. All must open and report. Those whose actors have not changed
their decisions since must replay: all but the surveys.
"""

import asyncio
import hashlib
import json
import runpy
import tarfile
from pathlib import Path

import pytest

from tests.judging import trigpoint
from trigpoint import Simulation
from trigpoint.deploy.config.fleet_file import load_fleet
from trigpoint.deploy.node.assembly import nodes_of
from trigpoint.runtime.replay.engine import Replay
from trigpoint.runtime.tracing.run import open_run

RECORDED = Path(__file__).parent / "frozen" / "recorded"
DIGEST = "f75fd38be81a419e52a1646f5db096ffef959934e5682a5675c3e7c1b482277b"
JOBS = [f"{job}{kind}" for job in ("survey", "rover", "corridor") for kind in ("", "-faults")]


def unpacked(name, folder):
    with tarfile.open(RECORDED / f"{name}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder / name


def test_the_runs_are_as_they_were_recorded():
    content = b"".join(path.read_bytes() for path in sorted(RECORDED.iterdir()))
    assert hashlib.sha256(content).hexdigest() == DIGEST


@pytest.mark.parametrize("name", JOBS)
def test_a_run_opens_and_reports(tmp_path, name):
    folder = unpacked(name, tmp_path)
    run = open_run(folder)
    assert not run.truncated and sum(1 for _ in run.records()) > 100
    assert trigpoint("report", folder) == 0
    status = json.loads((folder / "result.json").read_bytes())["status"]
    assert status in (folder / "report.html").read_text().lower()


@pytest.mark.parametrize("name", [name for name in JOBS if not name.startswith("survey")])
def test_a_run_replays(tmp_path, name):
    outcome = Replay(unpacked(name, tmp_path)).compare()
    assert outcome.difference is None, outcome.describe()
    assert outcome.compared > 100 and not outcome.skipped


def test_a_users_fleet_replays_and_still_runs(tmp_path):
    folder = unpacked("fleet", tmp_path)
    program = runpy.run_path(str(folder / "pump.py"))
    outcome = Replay(folder, classes=[program["Pump"], program["Desk"]]).compare()
    assert outcome.difference is None, outcome.describe()
    assert sorted(outcome.actors) == ["desk", "pump", "sweeper"] and outcome.compared > 100
    simulation = Simulation(nodes_of(load_fleet(folder / "fleet.toml")))

    async def litres(client):
        await asyncio.sleep(20)
        return simulation.peek("desk").books.litres

    assert simulation.run(litres) > 0
