"""Reads the manual's pages, and follows their listings as a user would."""

import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

PATIENCE = 600  # [s] for a whole page, on a loaded machine

_FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.DOTALL | re.MULTILINE)
_FILE_NAME = re.compile(r"# (\w+\.\w+)(, continued)?\n")


@dataclass(frozen=True)
class Listing:
    language: str
    text: str

    @property
    def commands(self):
        is_shell = self.language in ("sh", "console", "")
        return self.text.replace("\\\n", " ").splitlines() if is_shell else []


def listings(page):
    return [Listing(*found) for found in _FENCE.findall(page)]


def prose(page):
    return _FENCE.sub("", page)


def links(page):
    words = re.sub(r"`[^`\n]*`", "", prose(page))
    return re.findall(r"\]\(([^)\s]+)\)", words)


def anchors(page):
    """The ids that GitHub gives the headings."""
    found = set()
    for heading in re.findall(r"^#+ (.*)", prose(page), re.MULTILINE):
        words = re.sub(r"\[(.*?)\]\(.*?\)", r"\1", heading).lower()
        name = plain = re.sub(r"[^\w\- ]", "", words).replace(" ", "-")
        repeats = 0
        while name in found:
            name = f"{plain}-{(repeats := repeats + 1)}"
        found.add(name)
    return found


def follow(steps, folder):
    """Do what the listings say, in one shell.

    Code is saved under the name in its first line. A command must exit with 0, unless its comment
    says `exits N`. Each line of a `text` listing must be in the output of the commands before it.
    """
    script, expected, output = [], [], None
    for number, step in enumerate(steps):
        if step.language == "sh":
            output = folder / f".output-{number}"
            script.append(f"exec >{shlex.quote(str(output))} 2>&1")
            script += [_checked(command) for command in step.commands]
        elif step.language == "text":
            expected += [(line, output) for line in step.text.splitlines() if line.strip() != "..."]
        else:
            named = _FILE_NAME.match(step.text)
            assert named, f"this listing does not name its file:\n{step.text}"
            script.append(
                f"printf %s {shlex.quote(step.text)} {'>>' if named[2] else '>'}{named[1]}"
            )
    status = _bash("\n".join(script), folder)
    outputs = sorted(folder.glob(".output-*"), key=lambda path: int(path.name.split("-")[1]))
    assert status == 0, outputs[-1].read_text()
    for line, output in expected:
        assert _steady(line) in _steady(output.read_text())


def _checked(command):
    status = found[1] if (found := re.search(r"#.*\bexits (\d+)", command)) else 0
    complaint = shlex.quote(f"from: {command}")
    return (
        f'{command}\nstatus=$?; [ $status = {status} ] || {{ echo "$status" {complaint}; exit 1; }}'
    )


def _steady(text):
    """A real clock's readings, and an operator's name, differ from run to run."""
    return re.sub(r"[\d,.]+ s\b|operator/\w+", "?", text)


def _bash(script, folder):
    environment = {key: value for key, value in os.environ.items() if "PYTEST" not in key}
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with subprocess.Popen(
        ["bash", "-c", script],
        cwd=folder,
        env=environment,
        stdin=subprocess.DEVNULL,
        start_new_session=True,
    ) as shell:
        try:
            return shell.wait(PATIENCE)
        finally:
            with suppress(ProcessLookupError):  # After a failure, its nodes may still be running.
                os.killpg(shell.pid, signal.SIGKILL)
