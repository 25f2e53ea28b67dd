"""A survey as the slider's steps: each move and scan, set beside the plan that called for it."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from trigpoint.planning.explanation import Candidate, Explanation
from trigpoint.planning.formation.robot_names import PARENT, children_among
from trigpoint.planning.geometry import Point, path_length
from trigpoint.report.parts import Result

LANDING = 0.6  # [m] from its planned place, within which a move is taken to be the planned one
ARRIVED = 0.15  # [m] a drive from this near a planned place is a new one, or a last correction
LOOK = "A look from steep ground"
NAMES = ("The parent", "Child 1", "Child 2")


@dataclass(frozen=True)
class Look:
    """A sweep from steep ground that followed so many `scans`, and the m² that it `added`."""

    scans: int
    place: Point
    added: float


@dataclass(frozen=True)
class TimelineStep:
    """`places` are the robots' after it, and `sights` holds both ends of each sight line in turn.

    `plan` and `hop` are indices. A step with neither a plan nor a drive is the start, a scan or
    a look. `scans` and `looks` count those that the map holds.
    """

    title: str
    sentence: str
    time: float | None
    scans: int
    places: tuple[Point, ...]
    sights: list[Point] = field(default_factory=list)
    robot: int | None = None
    drive: list[Point] = field(default_factory=list)
    plan: int | None = None
    hop: int | None = None
    looks: int = 0


def timeline_of(
    result: Result,
    plans: Sequence[Explanation],
    areas: Sequence[float],
    returns: bool,
    looks: Sequence[Look] = (),
) -> list[TimelineStep]:
    """`areas` are the m² mapped after each scan. With `returns`, the fleet was to go home."""
    events = _events(result, plans, areas, looks)
    steps: list[TimelineStep] = []
    plan, hop = -1, 0

    def adopt(index: int) -> None:
        nonlocal plan, hop
        plan, hop = index, 0
        title, sentence = "Choosing where to scan next", _choice(plans[index])
        steps.append(replace(_after(steps[-1], title, sentence), plan=plan, hop=0))

    for event in events:
        waiting = [n for n in range(plan + 1, len(plans)) if plans[n].scans <= event.scans]
        # The planner keeps no reasons for a look, so a waiting plan may be one that followed it.
        is_look_due = any(look.scans == event.scans for look in looks[event.looks :])
        if event.sentence:
            fresh = [n for n in waiting if plans[n].scans == event.scans]
            is_scan = not steps or event.scans > steps[-1].scans
            steps.append(event)
            if fresh and is_scan and not is_look_due:
                adopt(fresh[0])
            continue
        assert event.robot is not None
        # A plan that is thwarted is followed by another, with no scan between them.
        candidates = [(plan, k) for k in range(hop, len(plans[plan].hops))] if plan >= 0 else []
        candidates += [(n, k) for n in waiting for k in range(len(plans[n].hops))]
        for n, k in candidates:
            if math.dist(plans[n].hops[k].places[event.robot] / 100, event.drive[-1]) < LANDING:
                if n != plan:
                    adopt(n)
                hop = k + (event.robot == 0)
                steps.append(replace(event, sentence=_move(event, plans[n], k), plan=n, hop=k))
                break
        else:
            homeward = returns and event.scans == events[-1].scans
            steps.append(replace(event, sentence=_unplanned(event, homeward, is_look_due)))
    ending = (
        f"The survey ended as “{str(result['status']).replace('_', ' ')}”: press play, drag the "
        "slider or use the arrow keys to see each move and why it was made."
    )
    return [
        *steps,
        replace(_after(steps[-1], "The whole survey", ending), time=result.get("seconds")),
    ]


def _after(last: TimelineStep, title: str, sentence: str) -> TimelineStep:
    """A step in which nothing moves."""
    return TimelineStep(title, sentence, last.time, last.scans, last.places, looks=last.looks)


def _events(
    result: Result, plans: Sequence[Explanation], areas: Sequence[float], looks: Sequence[Look]
) -> list[TimelineStep]:
    """The start, drives, scans and looks. The legs of a drive are joined, with their sightings."""
    robots = (PARENT, *children_among(result["robots"]))
    places = [_point(result["robots"][name]["start"]) for name in robots]
    stops = [
        [hop.places[k] / 100 for plan in plans for hop in plan.hops] for k in range(len(robots))
    ]
    opening = "The robots are set down, and the parent sights both children to fix their places."
    events = [TimelineStep("The start", opening, 0.0, 0, tuple(places))]
    # Counted as the table of moves counts them: each leg is one, and each robot has its own.
    totals = Counter(entry["robot"] for entry in result["steps"] if entry["do"] == "move")
    moves: Counter[str] = Counter()
    first_leg = 0
    for entry in result["steps"]:
        last, time = events[-1], entry.get("time")
        if entry["do"] == "move":
            moves[entry["robot"]] += 1
        if entry["do"] == "sight":
            ends = [places[0], places[robots.index(entry["target"])]]
            if last.sights[-2:] != ends:
                last.sights.extend(ends)
        elif entry["do"] == "scan":
            number = last.scans + 1
            sentence = _scan(areas, number, sum(at.added for at in looks if at.scans == last.scans))
            taken = sum(look.scans < number for look in looks)
            events.append(
                TimelineStep(f"Scan {number}", sentence, time, number, tuple(places), looks=taken)
            )
        elif entry["do"] == "move" and entry["path"]:
            robot, path = robots.index(entry["robot"]), list(map(_point, entry["path"]))
            places[robot] = path[-1]
            leg, total = moves[entry["robot"]], totals[entry["robot"]]
            had_arrived = any(math.dist(path[0], at) < ARRIVED for at in stops[robot])
            if last.robot == robot and (not had_arrived or path_length(path) < 2 * ARRIVED):
                title = f"{NAMES[robot]} moves: {first_leg} to {leg} of {total}"
                events[-1] = replace(
                    last, title=title, time=time, places=tuple(places), drive=last.drive + path
                )
            else:
                title, first_leg = f"{NAMES[robot]} moves: {leg} of {total}", leg
                step = TimelineStep(title, "", time, last.scans, tuple(places), [], robot, path)
                events.append(replace(step, looks=last.looks))
                if robot == 0 and last.title == LOOK:
                    back = "The parent drives back to level ground, where it can be fixed again."
                    events[-1] = replace(events[-1], sentence=back)
            if robot == 0 and last.looks < len(looks):
                events[-1:] = _with_look(events[-1], looks[last.looks])
    return events


def _with_look(drive: TimelineStep, look: Look) -> list[TimelineStep]:
    """The result has no step for a look, so it follows the parent's drive that ends there."""
    if look.scans != drive.scans or math.dist(drive.places[0], look.place) > ARRIVED:
        return [drive]
    why = f"{_drives(drive)} onto ground too steep for the total station, to look from there."
    what = (
        f"The parent sweeps all round, and adds {area_text(look.added)} of floor to the map. "
        "It cannot be fixed here, so the sweep is left out of the cloud."
    )
    return [replace(drive, sentence=why), replace(_after(drive, LOOK, what), looks=drive.looks + 1)]


def _point(place: Sequence[float]) -> Point:
    return float(place[0]), float(place[1])


def _scan(areas: Sequence[float], number: int, looked: float) -> str:
    """`looked` is what looks have added since the scan before."""
    if number > len(areas):
        return "The parent scans, but the journal no longer holds this scan."
    before, after = [0.0, *areas][number - 1 : number + 1]
    return (
        f"The parent scans all round, and adds {area_text(max(after - before - looked, 0))} "
        f"of floor to the map, which now holds {area_text(after)}."
    )


def area_text(area: float) -> str:
    return f"{area:,.{0 if area >= 10 else 1 if area >= 0.1 else 2}f} m²"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def chosen(plan: Explanation) -> Candidate:
    return min(plan.choice.candidates, key=lambda candidate: math.dist(candidate.place, plan.goal))


def _choice(plan: Explanation) -> str:
    choice, goal = plan.choice, chosen(plan)
    promise = f"is {goal.travel:,.0f} m away and should reveal {area_text(goal.area)}"
    is_best = goal is choice.candidates[0]
    if goal.score is not None:
        return (
            f"The frontier falls into {_counted(len(choice.clusters), 'cluster')}, and the goal "
            f"with the highest score{'' if is_best else ' that the fleet can get to'}, "
            f"G\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}{goal.score:.3f}, {promise}."
        )
    merit = (
        f"begins the best tour of {_counted(len(choice.tour), 'scan')}"
        if is_best
        else "is the best that the fleet can get to"
    )
    early = (
        "" if _ends_at_goal(plan, -1) else ", but a stop on the way shows more, so it comes first"
    )
    return f"Of {_counted(choice.weighed, 'place')} weighed, the goal {merit}: it {promise}{early}."


def _ends_at_goal(plan: Explanation, hop: int) -> bool:
    return math.dist(plan.hops[hop].places[0] / 100, plan.goal) < 0.02


def _drives(event: TimelineStep) -> str:
    return f"{NAMES[event.robot or 0]} drives {path_length(event.drive):,.1f} m"


def _move(event: TimelineStep, plan: Explanation, index: int) -> str:
    hop = plan.hops[index]
    if event.robot:
        return (
            f"{_drives(event)} to a place in the AND region, where the parent can sight it both "
            "before and after its next hop."
        )
    if _ends_at_goal(plan, index):
        where = "its goal"
    elif (hop.corners == hop.places[0]).all(axis=1).any():
        where = "a subgoal, a corner of the shortest path in the visibility graph"
    else:
        where = "a subgoal on the way to its goal"
    return f"{_drives(event)} to {where}, while the children stand still to fix its new place."


def _unplanned(event: TimelineStep, homeward: bool, is_look_due: bool) -> str:
    if is_look_due:
        return f"{_drives(event)} as the fleet sets up for a look from steep ground."
    if homeward:
        return f"{_drives(event)} as the fleet goes back to its start."
    return f"{_drives(event)} to no planned place: it was stopped, or turned back for a sighting."
