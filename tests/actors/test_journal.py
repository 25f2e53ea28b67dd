import asyncio

import numpy as np
import pytest

from tests.surveying import RULES, STARTS, Fleet, floor_plan, sweep_at
from trigpoint.actors.coordinator.journal import FolderJournal
from trigpoint.actors.coordinator.records import StoredScan
from trigpoint.planning.scans import outline_of
from trigpoint.runtime.files import InputError


@pytest.fixture(scope="module")
def scan():
    sweep, station = sweep_at(floor_plan(), STARTS)
    return StoredScan(station, outline_of(sweep, station, RULES), sweep, 0, [[0, 0], [0, 0]])


def test_a_scan_comes_back_as_it_was_stored(tmp_path, scan):
    asyncio.run(FolderJournal(tmp_path, RULES).store(0, scan))
    (back,) = FolderJournal(tmp_path, RULES).scans()
    assert back.station == scan.station
    assert np.array_equal(back.sweep.ranges_mm, scan.sweep.ranges_mm)
    assert np.array_equal(back.outline.reach, scan.outline.reach)


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda data: b"", "is damaged"),
        (lambda data: data[:16], "is damaged"),
        (lambda data: data[:-100], "is damaged"),
        (lambda data: data[:5000] + bytes([data[5000] ^ 1]) + data[5001:], "is damaged"),
        (lambda data: data.replace(b"scan 1\n", b"scan 2\n", 1), "was written by a newer release"),
    ],
)
def test_a_damaged_or_newer_file_is_named(tmp_path, scan, spoil, complaint):
    journal, path = FolderJournal(tmp_path, RULES), tmp_path / "journal" / "00000.scan"
    asyncio.run(journal.store(0, scan))
    path.write_bytes(spoil(path.read_bytes()))
    with pytest.raises(InputError, match=f"00000.scan {complaint}"):
        list(journal.scans())


@pytest.mark.parametrize("restored", [True, False])
@pytest.mark.parametrize(("harm", "complaint"), [("cut", "is damaged"), ("removed", "is missing")])
def test_a_survey_waits_for_a_spoilt_journal_to_be_restored(tmp_path, harm, complaint, restored):
    fleet, path = Fleet(tmp_path), tmp_path / "journal" / "00000.scan"

    async def script(client):
        await fleet.command("start")
        await fleet.until_driving("parent")
        fleet.sim.kill("coordinator")
        content = path.read_bytes()
        path.write_bytes(content[:100]) if harm == "cut" else path.unlink()
        fleet.sim.start("coordinator")
        await asyncio.sleep(60)
        assert complaint in (await fleet.status()).trouble
        if restored:
            path.write_bytes(content)
        return await fleet.finish()

    status = fleet.run(script)
    if restored:
        fleet.assert_surveyed()
    else:
        assert status.status == fleet.result["status"] == "gave_up"
        assert complaint in status.trouble
