"""The live page in a browser, while each job runs as the user would run it."""

import re
import signal
import socket
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import MappingProxyType
from urllib.parse import urlsplit

import pytest

from tests.browser import PHONE, chromium, visit
from tests.fleets import PATIENCE, TRIGPOINT, fleet_command, running, until
from tests.judging import read_result, trigpoint
from tests.runtime.sample_actors import read_trace
from tests.surveying import two_rooms
from trigpoint.actors.common.commands import JobStatus
from trigpoint.actors.common.view import Stretch, View
from trigpoint.actors.corridor.layout import Corridor
from trigpoint.deploy.config.fleet import WorldEntry
from trigpoint.deploy.config.fleet_file import load_fleet
from trigpoint.deploy.job import Job
from trigpoint.jobs.corridor.job import CorridorJob
from trigpoint.jobs.corridor.wiring import corridor_fleet
from trigpoint.maps.occupancy.write import write_map
from trigpoint.report.live.scene import scene_for
from trigpoint.report.live.server import PageServer
from trigpoint.transport.codec import NIL
from trigpoint.transport.wire import Reply

MARKUP = "<img src=x onerror=alert(1)>\"'&amp;"
PLAN = "document.getElementById('plan').toDataURL()"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@contextmanager
def watching(browser, *arguments, **options):
    """The page and its command, beside a client that never reads. Both must end cleanly."""
    command = [*TRIGPOINT, *map(str, arguments), "--listen", "127.0.0.1:0"]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes) as process, ExitStack() as stack:
        stack.callback(process.kill)
        line = process.stderr.readline()
        assert line.startswith("Live page: http://127.0.0.1:"), line
        url = line.split()[-1]
        stuck = stack.enter_context(socket.create_connection(("127.0.0.1", urlsplit(url).port)))
        stuck.sendall(b"GET /events HTTP/1.1\r\nHost: localhost\r\n\r\n")
        seen = stack.enter_context(visit(browser, url, **options))
        seen.page.set_default_timeout(1000 * PATIENCE)
        yield seen.page, process
        assert process.wait(PATIENCE) == 0
        assert "Traceback" not in process.stderr.read()
        assert seen.page.evaluate("events.readyState === EventSource.CLOSED")
        assert seen.page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert seen.page.locator("img").count() == 0
        assert (seen.errors, seen.outside_requests) == ([], [])


def wait_for(page, expression):
    """Playwright's own polling evaluates text, which the page's policy forbids."""
    until(lambda: page.evaluate(f"Boolean({expression})"), expression)


def see_the_plan_change(page):
    wait_for(page, "drawing?.viewport")
    before = page.evaluate(PLAN)
    until(lambda: page.evaluate(PLAN) != before, "the plan changes")


def see_the_end(page, status, folder):
    page.get_by_text("The run has ended").wait_for()
    assert page.inner_text("#status") == status
    assert Path(page.inner_text("#notice code")) == folder.resolve() / "report.html"
    return dict(zip(*(page.locator(tag).all_inner_texts() for tag in ("dt", "dd")), strict=True))


def test_names_and_trouble_stay_text_and_a_watch_that_stops_claims_no_end(browser, tmp_path):
    plan = (Corridor(MARKUP, MARKUP, "b", 9, 3, 3), Corridor("__proto__", "b", "c", 9, 3, 3))
    world = WorldEntry("world", None, None, MARKUP, 1.0)
    fleet = corridor_fleet(tmp_path / "fleet.toml", CorridorJob(plan), world, 0, None)
    status = JobStatus("paused", None, MARKUP, 1, 0.0, MARKUP, emergency_stop=True)
    with PageServer("127.0.0.1:0") as server, visit(browser, server.url) as seen:
        page, scene = seen.page, scene_for(fleet, server.show, None)
        scene.take_nodes({MARKUP: {"up": False, "problem": MARKUP}})
        scene.take_view(View(status, stretches=(Stretch(MARKUP, True, {0: None}, "blocked"),)), {})
        page.locator(".strip.blocked").wait_for()
        for place in ("h1", "#doing", "#trouble", "#nodes span", "#nodes p", ".strip h3"):
            assert page.locator(place).first.inner_text().startswith(MARKUP)
        assert page.locator("#network title").first.text_content() == MARKUP
        assert page.inner_text("#status") == "emergency stop"
        assert page.inner_text("#nodes .bad") == "down"
        scene.finish()
        page.get_by_text("This is the last that it saw").wait_for()
        assert page.locator("img").count() == 0
        assert (seen.errors, seen.outside_requests) == ([], [])


def test_a_dead_node_is_at_the_top_of_a_phones_screen(browser, tmp_path):
    world = WorldEntry("world", None, None, "halls", 1.0)
    plan = (Corridor("a", "a", "b", 9, 3, 3),)
    fleet = corridor_fleet(tmp_path / "fleet.toml", CorridorJob(plan), world, 0, None)
    with PageServer("127.0.0.1:0") as server, visit(browser, server.url, PHONE) as seen:
        scene, alarms = scene_for(fleet, server.show, None), seen.page.locator("#alarms")
        scene.take_nodes({"robot": {"up": False}})
        alarms.get_by_text("robot is down").wait_for()
        assert 0 <= alarms.bounding_box()["y"] < PHONE[1] / 4
        scene.take_nodes({"robot": {"up": True, "actors": {}, "problems": {}}})
        alarms.wait_for(state="hidden")


@pytest.mark.slow
def test_a_frozen_run_shows_the_age_of_its_news_and_a_broken_one_says_so(browser, tmp_path):
    write_map(two_rooms(), tmp_path / "site.yaml")
    flags = "--watch", "--speed", "1", "--listen", "127.0.0.1:0", "--out", tmp_path / "run"
    command = [*TRIGPOINT, "survey", tmp_path / "site.yaml", *flags]
    with (
        subprocess.Popen(command, text=True, stderr=subprocess.PIPE) as process,
        ExitStack() as stack,
    ):
        stack.callback(process.kill)
        page = stack.enter_context(visit(browser, process.stderr.readline().split()[-1])).page
        page.set_default_timeout(1000 * PATIENCE)
        page.locator("#status", has_text="running").wait_for()
        process.send_signal(signal.SIGSTOP)
        page.get_by_text(re.compile(r"This news is \d+ s old")).wait_for()
        assert page.inner_text("#status") == "no news"
        process.send_signal(signal.SIGCONT)
        page.locator("#status", has_text="running").wait_for()
        assert page.locator("#notice").is_hidden()
        process.send_signal(signal.SIGINT)
        process.send_signal(signal.SIGTERM)  # Two of one kind might arrive as one.
        page.get_by_text("The run was broken off").wait_for()
        assert page.inner_text("#status") == "interrupted"
        assert (process.wait(PATIENCE), process.stderr.read().strip()) == (
            130,
            "error: interrupted.",
        )


def test_a_job_with_no_scene_shows_its_status_figures_and_nodes(browser, tmp_path):
    class Mowing(Job):
        kind, robots = "mowing", ("mower",)
        required_actors = MappingProxyType({"coordinator": "lawn:Coordinator"})

    status = JobStatus("ended", "complete", "parked", 0, 0.0, None, figures={"laps_mown": 1200})
    with PageServer("127.0.0.1:0") as server, visit(browser, server.url) as seen:
        scene = scene_for(Mowing.example(tmp_path / "fleet.toml"), server.show, None)
        scene.take_nodes({"mower": {"up": False}})
        scene.take_view(View(status), {})
        seen.page.locator("#status.good").wait_for()
        shown = map(
            seen.page.inner_text, ("#brand", "#status", "#doing", "dt", "dd", "#nodes .bad")
        )
        assert list(shown) == [
            "Trigpoint mowing",
            "complete",
            "parked",
            "Laps mown",
            "1,200",
            "down",
        ]
        assert seen.errors == []


@pytest.mark.slow
def test_a_corridor_run_shows_its_cells_as_they_come(browser, tmp_path):
    layout, out = tmp_path / f"{MARKUP}.toml", tmp_path / "run"
    layout.write_text(
        "version = 1\nspeed = 1.0\n[corridors.hall]\nfrom = 'a'\nto = 'b'\nlength = 9.0\n"
        "width = 3.0\nboxes = [{ x = 4.0, wall = 'left', along = 0.8, across = 1.0 }]\n"
        "[corridors.back]\nfrom = 'b'\nto = 'c'\nlength = 9.0\nwidth = 3.0\n"
    )
    flags = ("--watch", "--speed", 8, "--out", out)
    with watching(browser, "corridor", "run", layout, *flags, size=PHONE) as (page, _):
        wait_for(page, "state.get('whereabouts')")
        early = page.locator(".cell").count()
        figures = see_the_end(page, "complete", out)
        assert page.inner_text("h1") == layout.name
        for index, corridor in enumerate(read_result(out)["corridors"]):
            labels = page.locator(".strip").nth(index).locator(".cell b").all_text_contents()
            truth = [cell["occupancy_percent"] for cell in corridor["cells"]]
            assert [float(label) for label in labels[::-1]] == pytest.approx(truth, abs=0.06)
        assert early < page.locator(".cell").count() == int(figures["Cells measured"])


@pytest.mark.slow
def test_a_survey_is_seen_to_grow(browser, tmp_path):
    site, out = tmp_path / "site.yaml", tmp_path / "run"
    write_map(two_rooms(), site)
    with watching(browser, "survey", site, "--watch", "--speed", 80, "--out", out) as (page, _):
        see_the_plan_change(page)
        figures = see_the_end(page, "complete", out)
        assert figures["Coverage, true"] == f"{read_result(out)['coverage_percent']:.1f}%"
        assert page.locator("#nodes .good").count() == 4


@pytest.mark.slow
def test_a_rover_is_seen_to_drive(browser, tmp_path):
    flags = ("--watch", "--speed", 15, "--out", tmp_path)
    with watching(browser, "rover", "drive", *flags) as (page, _):
        see_the_plan_change(page)
        figures = see_the_end(page, "arrived", tmp_path)
        assert int(figures["Decisions"]) == sum(read_result(tmp_path)["decisions"].values())
        assert float(figures["To the goal"].removesuffix(" m")) < 0.6
        wait_for(page, "[...drawing.tiles.values()].some((tile) => tile.element)")


@pytest.mark.slow
def test_a_fleet_shows_a_killed_node_and_its_traces_still_replay(browser, tmp_path):
    assert trigpoint("fleet", "init", tmp_path) == 0
    write_map(two_rooms(), tmp_path / "site.yaml")
    path = tmp_path / "fleet.toml"
    path.write_text(path.read_text().replace("speed = 50.0", 'speed = 80\nmap = "site.yaml"'))
    with ExitStack() as stack:
        nodes = {
            node: stack.enter_context(running("node", path, node))
            for node in load_fleet(path).nodes
        }
        with watching(browser, "fleet", "watch", path) as (page, watch):
            wait_for(page, "document.querySelectorAll('#nodes .good').length === 5")
            nodes["child2"].kill()
            page.locator("#nodes li", has_text="child2").locator(".bad", has_text="down").wait_for()
            nodes["child2"] = stack.enter_context(running("node", path, "child2"))
            wait_for(page, "!document.querySelector('#nodes .bad')")
            assert fleet_command("start", path)[0] == 0
            see_the_plan_change(page)
            figures = see_the_end(page, "complete", tmp_path)
            assert "Coverage, true" not in figures
            assert page.evaluate("drawing.image !== null")
            assert "all nodes up" in watch.stdout.read()
        for node in nodes.values():
            node.terminate()
            node.wait(PATIENCE)
    events = [record.event for record in read_trace(tmp_path / "coordinator.mcap")]
    replies = [event for event in events if isinstance(event, Reply) and event.type == "GetPicture"]
    maps = [reply for reply in replies if bytes(reply.body) != bytes(NIL)]
    assert 0 < len(maps) <= int(figures["Scans"])
    assert trigpoint("replay", tmp_path, "--actor", "coordinator") == 0
