"""Run surveys as a user would, and have the independent referee judge them."""

import functools
import json
import runpy

import pytest

from trigpoint.cli.main import main


@functools.cache
def _referee(reference):
    return runpy.run_path(str(reference / "tools" / "referee.py"))


def judge(reference, map_path, folder):
    """The referee's verdict on the survey in `folder`: `status`, `faults`, and its figures."""
    return _referee(reference)["judge"](map_path, folder / "result.json")


def trigpoint(*arguments):
    """Run the command in this process, and return its exit status."""
    with pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    return ended.value.code


def read_result(folder):
    return json.loads((folder / "result.json").read_bytes())


def survey(map_path, folder, *flags):
    """Run a survey that must complete, and return its result."""
    assert trigpoint("survey", map_path, "--out", folder, *flags) == 0
    return read_result(folder)


def faultless(reference, map_path, out):
    verdict = judge(reference, map_path, out)
    assert (verdict["status"], verdict["faults"]) == ("complete", [])
    return verdict
