"""The rules that hold for every command, checked over the whole tree."""

import inspect
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from collections import defaultdict
from itertools import takewhile

import click
import pytest

from tests.judging import trigpoint
from trigpoint import __version__
from trigpoint.actors.corridor.routing import PACE
from trigpoint.cli.main import root
from trigpoint.cli.support.examples import EXAMPLES
from trigpoint.deploy.job import JOBS
from trigpoint.planning.rules import SurveyRules
from trigpoint.runtime.tracing.compare import TOLERANCE

# These say something else than the flag of the same name does elsewhere.
OWN_MEANING = {
    "corridor index": {"--speed", "--from", "--to", "--units"},
    "survey": {"--start"},  # It may have a height.
    "path": {"--from", "--to"},
    "sweep": {"--timeout"},
    "map from-cloud": {"--out", "--resolution", "--units"},
}
RUN_FLAGS = {"--out", "--overwrite", "--seed", "--processes", "--speed", "--faults", "--watch"}


def walk(command=root, path=""):
    yield path, command
    if isinstance(command, click.Group):
        ctx = click.Context(command)
        for name in command.list_commands(ctx):
            yield from walk(command.get_command(ctx, name), f"{path} {name}".strip())


TREE = dict(walk())


def flags(path):
    options = (each for each in TREE[path].params if isinstance(each, click.Option))
    return {option.opts[0]: option for option in options if not option.hidden}


@pytest.mark.parametrize("path", TREE)
def test_help_explains_each_flag_and_has_examples_that_parse(path, capsys):
    assert trigpoint(*path.split(), "--help") == 0
    text = capsys.readouterr().out
    assert TREE[path].help
    for name, option in flags(path).items():
        assert option.help, name
        if isinstance(option.default, int | float | str) and not option.is_flag:
            assert "default" in option.get_help_record(click.Context(TREE[path]))[1], name
    examples = text.partition("Examples:\n")[2].partition("\n\n")[0].splitlines()
    assert examples
    for example in examples:
        program, *words = takewhile(lambda word: word != ">", shlex.split(example))
        assert [program, *words[: len(path.split())]] == ["trigpoint", *path.split()]
        name = ""
        while isinstance(TREE[name], click.Group):
            name = f"{name} {words.pop(0)}".strip()
        if words != ["--help"]:
            TREE[name].make_context(name, words)


def test_no_example_outlives_its_command():
    assert EXAMPLES.keys() <= TREE.keys()


def test_a_flag_reads_the_same_on_every_command():
    readings = defaultdict(dict)
    for path, command in TREE.items():
        for name, option in flags(path).items():
            if name not in OWN_MEANING.get(path, ()):
                usage, text = option.get_help_record(click.Context(command))
                readings[name][usage, text.partition("[")[0].strip()] = path
    assert {name: found for name, found in readings.items() if len(found) > 1} == {}


def test_siblings_have_the_same_flags():
    for path, command in TREE.items():
        if not isinstance(command, click.Group) and path not in ("node", "completion"):
            assert "--json" in flags(path), path
        assert "--out" not in flags(path) or "--overwrite" in flags(path), path
    for path in ("survey", "rover drive", "corridor run"):
        assert flags(path).keys() >= RUN_FLAGS


def test_defaults_that_help_repeats_are_those_of_the_library():
    route = flags("corridor route")
    for name in ("cruise", "careful", "risk_seconds"):
        assert route[f"--{name.replace('_', '-')}"].default == getattr(PACE, name)
    assert flags("replay")["--tolerance"].default == TOLERANCE
    survey, rules = TREE["survey"].make_context("survey", []).params, SurveyRules()
    for name in ("scan_range", "baseline", "radius"):
        assert survey[name] == getattr(rules, name)
    assert set(JOBS) == set(flags("fleet init")["--job"].type.choices)


def packages_for_help(paths):
    import sys

    before = set(sys.modules)
    from trigpoint.cli.main import root

    loaded = {}
    for path in paths:
        root.main([*path.split(), "--help"], standalone_mode=False)
        new = {name.partition(".")[0] for name in sys.modules.keys() - before}
        before |= sys.modules.keys()
        if others := new - (sys.stdlib_module_names - {"asyncio"}) - {"click", "trigpoint"}:
            loaded[path] = sorted(others)
    return loaded


def test_help_loads_no_package_but_click():
    code = f"{inspect.getsource(packages_for_help)}\nprint(packages_for_help({list(TREE)}))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.splitlines()[-1] == "{}"


def test_version(capsys):
    assert trigpoint("--version") == 0
    assert capsys.readouterr().out == f"trigpoint {__version__}\n"


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("survye", "`trigpoint survey`"),
        ("Survey", "`trigpoint survey`"),
        ("fleet statsu", "`trigpoint fleet status`"),
        ("map inof", "`trigpoint map info`"),
        ("estop", "`trigpoint fleet estop`"),
        ("survey --sede 1", "--seed"),
    ],
)
def test_a_slip_gets_one_line_with_what_was_meant(typed, meant, capsys):
    assert trigpoint(*typed.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert meant in line


def in_shell(shell, script, folder):
    if not shutil.which(shell):
        pytest.skip(f"{shell} is not installed")
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "HOME": str(folder)}
    return subprocess.run(
        [shell, "-c", script], env=environment, cwd=folder, capture_output=True, text=True,
        check=True, timeout=60,
    ).stdout.split()  # fmt: skip


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("su", "survey"),
        ("fleet st", "status start stop"),
        ("rover drive --max-s", "--max-step --max-slope-deg"),
        ("survey --cloud ''", "e57 ply pcd"),
        ("survey --cloud = pl", "ply"),
        ("survey --baseline 1 : 5 si", "-o default"),
        ("device probe geo", "geocom"),
        ("map info si", "-o default"),
        ("plan site.yaml --out ''", "-o dirnames"),
    ],
)
def test_bash_completes(typed, offered, tmp_path):
    # Paths are left to bash, by compopt, which works only when a key has been pressed.
    script = f"""
        eval "$(trigpoint completion bash)"
        compopt() {{ echo "$@"; }}
        COMP_WORDS=(trigpoint {typed}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))
        $(complete -p trigpoint | awk '{{print $(NF-1)}}') trigpoint; echo "${{COMPREPLY[@]}}"
    """
    assert in_shell("bash", script, tmp_path) == offered.split()


def test_fish_completes(tmp_path):
    (tmp_path / "site.yaml").touch()
    script = "trigpoint completion fish | source; complete -C 'trigpoint plan si'"
    assert in_shell("fish", script, tmp_path) == ["site.yaml"]


def test_zsh_takes_its_script(tmp_path):
    script = 'autoload compinit; compinit -u; eval "$(trigpoint completion zsh)"; '
    assert in_shell("zsh", script + "echo $_comps[trigpoint]", tmp_path) == [
        "_trigpoint_completion"
    ]
