"""The examples that end each command's help. A group shows the first of each of its members."""

EXAMPLES = {
    "": (
        "survey --watch",
        "survey site.yaml --out runs/site",
        "replay runs/site",
        "fleet init myfleet",
        "survey --help",
    ),
    "survey": (
        "survey",
        "survey site.yaml --start 4.5,-2 --out runs/site --cloud ply",
        "survey floor.png --resolution 0.05 --time-budget 45m --return",
        "survey --processes --watch",
    ),
    "plan": (
        "plan site.yaml",
        "plan floor.png --resolution 0.05 --range 30 --coverage 99",
    ),
    "rover drive": (
        "rover drive",
        "rover drive ground.asc --start 2,2 --goal 40,35 --mode dem",
    ),
    "rover steer": (
        "rover steer ranges.npy --goal-deg 10",
        "rover steer ranges.npy --goal-deg -20 --figure steering.png",
    ),
    "corridor run": (
        "corridor run --store site.db",
        "corridor run layout.toml --store site.db --from A --to C",
    ),
    "corridor index": (
        "corridor index log.csv --width 2.4",
        "corridor index log.csv --width 2.4 --store site.db --name east",
    ),
    "corridor show": ("corridor show --store site.db", "corridor show east --store site.db"),
    "corridor route": ("corridor route --store site.db --from A --to C",),
    "corridor forget": ("corridor forget east --store site.db --blocked-only",),
    "deploy": ("deploy myfleet/fleet.toml --out hosts",),
    "device decode": ("device decode lms5xx capture.bin --json",),
    "device probe": (
        "device probe lms5xx tcp://127.0.0.1:2112",
        "device probe geocom '/dev/ttyUSB0?baud=19200'",
    ),
    "device emulate": (
        "device emulate lms5xx --port 2112",
        "device emulate geocom --pty station --fault garble --every 2",
    ),
    "doctor": ("doctor myfleet/fleet.toml",),
    "fleet init": ("fleet init myfleet", "fleet init myrover --job rover --hardware"),
    "fleet keys": ("fleet keys myfleet/fleet.toml",),
    "fleet status": ("fleet status myfleet/fleet.toml",),
    "fleet watch": ("fleet watch myfleet/fleet.toml",),
    "fleet estop": ("fleet estop myfleet/fleet.toml", "fleet estop myfleet/fleet.toml --clear"),
    "fleet start": ("fleet start myfleet/fleet.toml",),
    "fleet pause": ("fleet pause myfleet/fleet.toml",),
    "fleet resume": ("fleet resume myfleet/fleet.toml",),
    "fleet stop": ("fleet stop myfleet/fleet.toml",),
    "node": ("node myfleet/fleet.toml parent",),
    "replay": ("replay runs/site", "replay runs/site --actor coordinator --set planner=paper"),
    "trace info": ("trace info runs/site",),
    "trace show": ("trace show runs/site --actor parent --since 60 --limit 20",),
    "trace diff": ("trace diff runs/site runs/again",),
    "export": ("export runs/site --out delivery --spacing 0.01",),
    "report": ("report runs/site",),
    "sweep": (
        "sweep --seeds 0:200",
        "sweep trigpoint survey site.yaml --faults {seed} --out {out}",
        "sweep pytest test_robots.py --trigpoint-faults {seed}",
    ),
    "map info": ("map info site.yaml", "map info floor.png --resolution 0.05"),
    "map from-cloud": ("map from-cloud scan.laz --out site.yaml",),
    "map convert-cloud": ("map convert-cloud runs/site/cloud.laz site.ply",),
    "path": ("path site.yaml --from 1,1 --to 18,12 --radius 0.35",),
    "completion": (
        "completion bash > ~/.trigpoint-completion.bash",
        "completion fish > ~/.config/fish/completions/trigpoint.fish",
    ),
}


def epilog(path: str) -> str:
    members = [lines[0] for name, lines in EXAMPLES.items() if name.startswith(f"{path} ")]
    # Click does not wrap a paragraph that begins with \b, so an example can be pasted.
    return "\b\nExamples:" + "".join(f"\n  trigpoint {e}" for e in EXAMPLES.get(path, members))
