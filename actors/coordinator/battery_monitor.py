"""Brings the fleet home before a battery runs flat, waits while it charges, and sends it on."""

import asyncio
import math
from contextlib import suppress
from dataclasses import replace

from trigpoint.actors.common.job_coordinator import Unsafe
from trigpoint.actors.coordinator.battery_readings import BatteryReadings
from trigpoint.actors.coordinator.driving import CoordinatorCalls
from trigpoint.actors.coordinator.durations import SCAN_SECONDS, nominal_seconds
from trigpoint.actors.coordinator.limit_monitor import LimitMonitor, WayHome, between_moves
from trigpoint.actors.coordinator.limited_progress import LimitedProgress
from trigpoint.actors.coordinator.place_check import can_be_sighted, confirm_places
from trigpoint.actors.coordinator.progress import PARENT_INDEX, SurveyProgress, Task
from trigpoint.actors.coordinator.records import BatteryEvent, Logbook
from trigpoint.actors.coordinator.survey import Survey
from trigpoint.devices.actors.motor import EmergencyStopped, NotResumed
from trigpoint.planning.ending import (
    BATTERY_FLAT,
    BATTERY_TOO_SMALL,
    LOW_BATTERY,
    NOT_CHARGED,
    ONE_LEVEL,
    TIME_BUDGET,
    Ending,
    not_home,
)
from trigpoint.planning.formation.leapfrog import Formation
from trigpoint.runtime.errors import ActorError, RemoteError

LOW_CHARGE = 0.3  # below which a survey does not begin
CHARGED = 0.85  # a gauge of voltage may never show more
STILL_FRESH = 0.7
SETTLING_POLLS = 3  # in a row that show the fleet charged, so that hands are clear of it
LONGEST_WAIT = 24 * 3600.0  # [s] for charging, after which the results are written
HEADROOM = 1.5  # steps of a coarse gauge that a plan leaves spare, lest one turn the fleet back
CHARGER_REACH = 0.8  # [m] from its start, within which a robot that gets no nearer is home
MOST_DELAY = 0.5, 150.0  # allowed for on the way home: a share of it, and seconds besides
MOST_FRUITLESS = 2  # trips in a row
MOST_TOO_FAR = 40  # goals
SHORTEST_TRIP = 1.5 * SCAN_SECONDS  # for one hop, a scan and the way back
MOST_PARKING_SIGHTS = 3

GOING_TO_CHARGE = Ending(LOW_BATTERY)


class BatteryMonitor:
    """Steps a `LimitMonitor`, and breaks the survey into trips that the batteries last for."""

    def __init__(
        self,
        coordinator: CoordinatorCalls,
        survey: Survey,
        limits: LimitMonitor,
        readings: BatteryReadings,
        logbook: Logbook,
        starts: Formation,
    ) -> None:
        self._coordinator, self._survey, self._limits = coordinator, survey, limits
        self._readings, self._logbook, self._starts = readings, logbook, starts
        self._rules, self._site = survey.planner.rules, survey.planner.site
        self._woken = asyncio.Event()
        self._is_sent_on = False
        self._charged_polls = self._parking_sights = 0
        self._needed = math.inf  # [s] by the latest forecast
        self._way_home = 0.0  # [s] of those

    def wake(self, send_on: bool = False) -> None:
        """The operator has given a command. With `send_on`, it is to wait no longer."""
        self._is_sent_on = send_on
        self._woken.set()

    def doing(self, state: LimitedProgress) -> str | None:
        """In place of the survey's own task."""
        if state.trip.stage == "checking":
            return "checking that the robots stand where they parked"
        if state.trip.stage != "parked":
            return None
        needs = []
        for robot, percent in self._readings.percents.items():
            if self._readings.batteries[robot].is_plugged_in:
                needs.append(f"{robot} is plugged in")
            elif percent is None:
                needs.append(f"{robot} gives no reading")
        return "waiting for charging" + (f" ({', '.join(needs)})" if needs else "")

    async def note(self, event: BatteryEvent) -> None:
        await self._logbook.batteries(event, self._readings.percents)

    async def step(self, state: LimitedProgress) -> LimitedProgress | Ending:
        if state.trip.stage == "opening":
            return await self._open(state)
        if state.trip.is_parked:
            if state.trip.is_last:
                return Ending("gave_up" if self._readings.lost else BATTERY_TOO_SMALL)
            if self._limits.seconds_left(state) <= 0:
                return Ending(TIME_BUDGET)
            return await (self._wait if state.trip.stage == "parked" else self._set_out)(state)
        try:
            return await self._work(state)
        except RemoteError as error:
            is_held = error.kind in (EmergencyStopped.__name__, NotResumed.__name__)
            await self._readings.read(is_working=True)
            if not is_held and 0 in self._readings.percents.values():
                return Ending(BATTERY_FLAT)
            raise

    async def _open(self, state: LimitedProgress) -> LimitedProgress:
        await self._readings.read(is_working=False)
        batteries, lost = self._readings.batteries, self._readings.lost
        if any(
            battery.charge is None and not battery.is_plugged_in and robot not in lost
            for robot, battery in batteries.items()
        ):
            await asyncio.sleep(self._readings.period)
            return state
        is_ready = not lost and all(
            (battery.charge or 0.0) >= LOW_CHARGE and not battery.is_plugged_in
            for battery in batteries.values()
        )
        await self.note("start")
        if is_ready or state.survey.fixes:  # A survey that is under way may be far from home.
            return replace(state, trip=replace(state.trip, stage="out"))
        return await self._parked(state)

    async def _work(self, state: LimitedProgress) -> LimitedProgress | Ending:
        for robot, battery in self._readings.batteries.items():
            if battery.is_plugged_in and not battery.is_assumed and state.survey.move:
                raise Unsafe(f"{robot} is plugged in to its charger. Unplug it, and resume.")
        before, trip = state.survey, state.trip
        if self._is_overdue(state):
            return await self._broken_off(state)
        if trip.too_far and not (before.agenda or state.verdict):
            return await self._plan_nearer(state)
        after = await self._limits.step(state)
        if isinstance(after, Ending):
            if state.verdict == GOING_TO_CHARGE and after.status.startswith(LOW_BATTERY):
                return await self._arrive(state)
            return after
        if after.survey.scans > before.scans:
            after, self._needed = replace(after, trip=replace(trip, stage="out")), math.inf
            with suppress(ActorError):
                await self.note("scan")
        return await self._checked(before, after)

    def _is_overdue(self, state: LimitedProgress) -> bool:
        """Whether delays have used up all but the way home, in a task that can be dropped."""
        progress = state.survey
        if state.verdict or not (progress.agenda and progress.fixed[PARENT_INDEX]):
            return False
        is_stored = progress.agenda[0].do == "scan" and not self._survey.is_to_scan(progress)
        return not is_stored and self._seconds_left() < self._way_home

    async def _broken_off(self, state: LimitedProgress) -> LimitedProgress:
        if not state.survey.scans:  # No robot has left its start, and the opening is still to do.
            return await self._parked(_with_trip_counted(state))
        state = replace(state, survey=await self._survey.moves.break_off(state.survey))
        if not state.survey.fixed[PARENT_INDEX]:  # It is under way, and must be fixed first.
            return state
        return await self._coordinator.compute(self._homeward, state)

    async def _plan_nearer(self, state: LimitedProgress) -> LimitedProgress | Ending:
        """Plan without the goals that are too far. The planner cannot then call the site done."""
        progress, trip = state.survey, state.trip
        without = replace(progress, shunned=(*progress.shunned, *trip.too_far))
        after = await self._limits.step(replace(state, survey=without))
        ending = after if isinstance(after, Ending) else after.verdict
        if ending and ending.status in ("complete", "stuck", ONE_LEVEL):
            if _sweeps(progress) > trip.too_far_at:  # They may have been seen from elsewhere.
                return replace(state, trip=replace(trip, too_far=()))
            return self._homeward(replace(state, trip=replace(trip, is_last=True)))
        if isinstance(after, Ending):
            return after
        after = replace(after, survey=replace(after.survey, shunned=progress.shunned))
        return await self._checked(progress, after)

    async def _checked(self, before: SurveyProgress, state: LimitedProgress) -> LimitedProgress:
        """The state, or one that heads home if the next scan and the way back would not fit."""
        progress = state.survey
        if state.verdict or progress.agenda == before.agenda or not between_moves(before, progress):
            return state
        if before.agenda and not self._readings.lost and self._seconds_left() > 2 * self._needed:
            return state  # Forecasts are dear, and this plan's is far from the limit.
        await self._readings.read(is_working=True)
        if self._readings.lost:
            return await self._coordinator.compute(self._homeward, state)
        # The fleet may have stood long at home, while a robot was put back or goals were tried.
        is_fresh = state.trip.stage == "leaving" and all(
            (battery.charge or 0.0) >= STILL_FRESH for battery in self._readings.batteries.values()
        )
        step = max(battery.resolution for battery in self._readings.batteries.values())
        left = self._seconds_left() / (1.0 if before.agenda else 1 + HEADROOM * step)
        return await self._coordinator.compute(
            self._within_charge, state, left, is_fresh and state.trip.is_charged
        )

    def _seconds_left(self) -> float:
        return min(battery.seconds_left for battery in self._readings.batteries.values())

    def _within_charge(
        self, state: LimitedProgress, left: float, is_fresh: bool
    ) -> LimitedProgress:
        trip = state.trip
        out = replace(trip, stage="out")
        self._needed = self._forecast(state, home="roughly")
        if self._needed > left / 2:
            self._needed = self._forecast(state, home="by_hops")
        if self._needed <= left:
            self._way_home = self._needed - self._forecast(state, home=None)
            return replace(state, trip=out)
        if not is_fresh:
            return self._homeward(state)
        # To charge again would not help, so the fleet looks for something nearer.
        for option in self._limits.shorter(state):
            if (needed := self._forecast(option, home="by_hops")) <= left:
                self._needed, self._way_home = needed, needed - self._forecast(option, home=None)
                return replace(option, trip=out)
        goals = [task.goal for task in state.survey.agenda if task.robots == (PARENT_INDEX,)]
        is_hopeless = left < SHORTEST_TRIP or len(trip.too_far) >= MOST_TOO_FAR
        if is_hopeless or not goals or goals[-1] in trip.too_far:
            return self._homeward(replace(state, trip=replace(trip, is_last=True)))
        trip = replace(trip, too_far=(*trip.too_far, goals[-1]), too_far_at=_sweeps(state.survey))
        return replace(self._without_agenda(state), trip=trip)

    def _forecast(self, state: LimitedProgress, home: WayHome) -> float:
        """Delays so far add to the way home, but only so much that they do not end the survey."""
        ahead = self._limits.forecast(state, None, state.worked)
        if home is None:
            return ahead
        back = self._limits.forecast(state, home, state.worked) - ahead
        delays = max(state.spent - state.waited - state.worked, 0.0)
        share = min(delays / max(state.worked, SCAN_SECONDS), MOST_DELAY[0])
        return ahead + back * (1 + share) + min(delays, MOST_DELAY[1])

    def _without_agenda(self, state: LimitedProgress) -> LimitedProgress:
        progress = state.survey
        undone, _ = nominal_seconds(self._site, progress.places, progress.agenda)
        return replace(state, survey=replace(progress, agenda=()), par=state.par - undone)

    def _homeward(self, state: LimitedProgress) -> LimitedProgress:
        return replace(self._without_agenda(state), verdict=GOING_TO_CHARGE, tries=0)

    async def _arrive(self, state: LimitedProgress) -> LimitedProgress | Ending:
        """The children are fixed where they park, so that it shows if anyone moves a robot."""
        progress, starts = state.survey, (self._starts.parent, *self._starts.children)
        if max(map(math.dist, progress.places, starts)) > CHARGER_REACH:
            return not_home(GOING_TO_CHARGE)
        unfixed = tuple(
            child
            for child in progress.children
            if not progress.fixed[child] and can_be_sighted(progress, child, self._rules)
        )
        if unfixed and self._parking_sights < MOST_PARKING_SIGHTS:
            self._parking_sights += 1
            return replace(state, survey=replace(progress, agenda=(Task("sight", unfixed),)))
        return await self._parked(_with_trip_counted(state))

    async def _parked(self, state: LimitedProgress) -> LimitedProgress:
        if not state.trip.is_last:
            await self.note("parked")
        self._is_sent_on, self._charged_polls, self._parking_sights = False, 0, 0
        self._way_home = 0.0
        trip = replace(state.trip, stage="parked", parked_at=state.spent)
        return replace(state, verdict=None, tries=0, trip=trip)

    async def _wait(self, state: LimitedProgress) -> LimitedProgress | Ending:
        if not self._is_sent_on:
            self._woken.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(self._readings.period):
                    await self._woken.wait()
        await self._readings.read(is_working=False)
        is_charged = all(
            (battery.charge or 0.0) >= CHARGED and not (battery.age or battery.is_plugged_in)
            for battery in self._readings.batteries.values()
        )
        self._charged_polls = self._charged_polls + 1 if is_charged else 0
        if self._is_sent_on or self._charged_polls >= SETTLING_POLLS:
            self._readings.set_out()
            return replace(state, trip=replace(state.trip, stage="checking", is_charged=is_charged))
        return Ending(NOT_CHARGED) if state.spent - state.trip.parked_at > LONGEST_WAIT else state

    async def _set_out(self, state: LimitedProgress) -> LimitedProgress:
        progress, trip = state.survey, state.trip
        if progress.fixes:  # Before the first fix, the opening sightings do this.
            moves = self._survey.moves
            progress = await confirm_places(self._coordinator, moves, progress, self._rules)
        await self.note("resumed")
        return replace(
            state,
            survey=progress,
            waited=state.waited + state.spent - trip.parked_at,
            trip=replace(trip, stage="leaving", sweeps=_sweeps(progress)),
        )


def restarted(state: LimitedProgress) -> LimitedProgress:
    """For a survey that had ended. It may have other batteries now."""
    waited = state.waited + (state.spent - state.trip.parked_at) * state.trip.is_parked
    trip = replace(state.trip, fruitless=0, too_far=(), is_last=False, parked_at=state.spent)
    return replace(state, trip=trip, waited=waited)


def _with_trip_counted(state: LimitedProgress) -> LimitedProgress:
    trip = state.trip
    fruitless = trip.fruitless + trip.is_charged if _sweeps(state.survey) == trip.sweeps else 0
    is_last = trip.is_last or fruitless >= MOST_FRUITLESS
    return replace(state, trip=replace(trip, fruitless=fruitless, is_last=is_last))


def _sweeps(progress: SurveyProgress) -> int:
    return progress.scans + len(progress.looks)
