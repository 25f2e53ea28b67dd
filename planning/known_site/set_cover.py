"""The fewest places from which scans see a floor: set cover, by local search on witnesses.

The floor has too many cells to weigh against every place. So the search covers only some
witnesses, the result is checked against the whole floor, and cells that it missed become witnesses
too. Each time the check passes, one station is taken away and the rest are moved to make up for it.
"""

import numpy as np
from numpy.typing import NDArray

from trigpoint.planning.jit import jit
from trigpoint.planning.mapping.floor_coverage import Floor, Indices, Mask
from trigpoint.planning.point_sets import Places

Counts = NDArray[np.int64]

# Effort is counted in swaps and checks, never in seconds, so that a plan can be made again.
SWAPS_PER_SIZE, CHECKS_PER_SIZE = 20_000, 150
MOST_SWAPS, MOST_CHECKS = 150_000, 1500
SWAPS_PER_CHECK = 500
MOST_CLIMBS = 100
VOTERS, FINALISTS = 30, 5  # unseen cells that vote for places, and places then weighed exactly
NEIGHBOURS = 20  # places that are tried instead of a cramped one
NEW_WITNESSES = 10  # at each check, at least
WITNESS_SPACING = 0.5  # [m] between those of one check
HIDDEN_PATCH = 0.15  # [m] round a cell that no place sees, the floor is given up with it


class SetCover:
    """Stations are indices of `places`. Of places that see the same, the higher `merit` wins.

    A merit is from 0 to below 1. `share` is how much of the floor is to be seen.
    """

    def __init__(self, floor: Floor, places: Places, merits: Places, share: float) -> None:
        self._floor, self._places, self._merits = floor, places, merits
        self._slack = int(len(floor.centres) * (1 - share) + 1e-9)
        self.allowed = np.ones(len(places), np.bool_)
        # Witness w is seen from the places members[starts[w] : starts[w + 1]], which are in order.
        self._starts, self._members = np.zeros(1, np.int64), np.empty(1024, np.int32)
        self._weights = np.empty(0, np.int64)
        self._views: dict[int, Indices] = {}
        self._times_seen = np.zeros(len(floor.centres), np.int16)
        self._hidden = np.zeros(len(floor.centres), np.bool_)
        self._draw = np.random.default_rng(0)
        self._swaps = self._checks = self._climbs = 0

    def complete(self, kept: list[int], stations: list[int]) -> list[int]:
        """Add to `stations` greedily until they and `kept` see enough, then drop the needless."""
        stations = [station for station in stations if self.allowed[station]]
        while len(missing := self._missing(kept + stations)):
            self._add_witnesses(missing, max(8 * NEW_WITNESSES, len(stations)))
            stations += _greedy(*self._problem(kept + stations), self._merits).tolist()
        while stations and not len(self._missing(kept + (fewer := self._less_one(kept, stations)))):
            stations = fewer
        return stations

    def reduce(self, stations: list[int]) -> list[int]:
        """As few stations as can be found that see enough, given some that do."""
        while len(stations) > 1:
            fewer = self._less_one([], stations)
            trial = self._see_witnesses(fewer)
            if len(self._missing(trial)):
                break
            stations = trial
        else:
            return stations
        # Witnesses must all be seen, where the share would allow some of them to be given up.
        while len(stations) > 1 and (better := self._see_more(trial) or self._see_more(fewer)):
            stations, trial, fewer = better, [], self._less_one([], better)
        return stations

    def moved_to(self, preferred: Mask, kept: list[int], stations: list[int]) -> list[int]:
        """Move each station to a `preferred` place close by, if enough is still seen."""
        stations, choice = list(stations), np.flatnonzero(preferred & self.allowed)
        for index, station in enumerate(stations):
            if not preferred[station]:
                away = np.linalg.norm(self._places[choice] - self._places[station], axis=1)
                others = kept + stations[:index] + stations[index + 1 :]
                for place in choice[np.argsort(away, kind="stable")[:NEIGHBOURS]].tolist():
                    if place not in others and not len(self._missing([*others, place])):
                        stations[index] = place
                        break
        return stations

    def _see_witnesses(self, stations: list[int]) -> list[int]:
        """Move the stations until they see enough, or the effort is spent."""
        trial = np.array(stations, np.int64)
        last_swap = min(self._swaps + SWAPS_PER_SIZE, MOST_SWAPS)
        last_check = min(self._checks + CHECKS_PER_SIZE, MOST_CHECKS)
        while self._swaps < last_swap and self._checks < last_check:
            if not len(missing := self._missing(trial.tolist())):
                break
            problem = *self._problem([]), self._merits, self._weights
            swaps = _swap(*problem, trial, SWAPS_PER_CHECK, self._swaps)
            self._swaps += swaps
            # While witnesses are left unseen, more of them would only slow the search.
            if not swaps:
                self._add_witnesses(missing, max(NEW_WITNESSES, len(trial) // 4))
                self._checks += 1
        return list(dict.fromkeys(trial.tolist()))

    def _see_more(self, stations: list[int]) -> list[int] | None:
        """Move each station in turn to where it adds most, until they see enough, if ever."""
        failures = 0
        while failures < len(stations) and self._climbs < MOST_CLIMBS:
            if not len(self._missing(stations)):
                return stations
            self._climbs += 1
            present, *others = stations
            if not len(missing := self._missing(others)):
                return others
            votes = self._merits.copy()
            for cell in self._draw.choice(missing, VOTERS):
                votes[self._floor.viewers(cell, self._places)] += 1
            ranked = np.argsort(-votes, kind="stable")
            best = max(
                [present, *ranked[self.allowed[ranked]][:FINALISTS].tolist()], key=self._gain
            )
            stations, failures = [*others, best], failures + 1 if best == present else 0
        return None

    def _gain(self, place: int) -> int:
        return int(np.count_nonzero(self._times_seen[self._floor.view(self._places[place])] == 0))

    def _look_from(self, stations: list[int]) -> None:
        for station in self._views.keys() - stations:
            self._times_seen[self._views.pop(station)] -= 1
        for station in stations - self._views.keys():
            self._views[station] = self._floor.view(self._places[station])
            self._times_seen[self._views[station]] += 1

    def _missing(self, stations: list[int]) -> Counts:
        """The unseen cells that some place might see, or none if enough is seen."""
        self._look_from(stations)
        unseen = np.flatnonzero(self._times_seen == 0)
        missing = unseen[~self._hidden[unseen]]
        # Where the share is out of reach, it is taken of the floor that can be seen.
        reachable = len(unseen) - len(missing) <= self._slack
        return missing if len(unseen if reachable else missing) > self._slack else missing[:0]

    def _less_one(self, kept: list[int], stations: list[int]) -> list[int]:
        self._look_from(kept + stations)
        alone = self._times_seen == 1
        least = min(stations, key=lambda station: np.count_nonzero(alone[self._views[station]]))
        return [station for station in stations if station != least]

    def _add_witnesses(self, missing: Counts, count: int) -> None:
        drawn = self._draw.choice(missing, min(8 * count, len(missing)), replace=False)
        blocks = self._floor.centres[drawn] // WITNESS_SPACING
        # The present stations miss these cells, whatever the rays cast back from them may say.
        possible = self.allowed.copy()
        possible[list(self._views)] = False
        for cell in drawn[np.sort(np.unique(blocks, axis=0, return_index=True)[1])][:count]:
            viewers = self._floor.viewers(cell, self._places)
            viewers, start = viewers[possible[viewers]], self._starts[-1]
            if not len(viewers):
                self._hidden[self._floor.near(cell, HIDDEN_PATCH)] = True
                continue
            end = start + len(viewers)
            if end > len(self._members):
                self._members = np.resize(self._members, 2 * end)
            self._members[start:end] = viewers
            self._starts, self._weights = np.append(self._starts, end), np.append(self._weights, 1)

    def _problem(self, kept: list[int]) -> tuple[Counts, Indices, Mask, Mask]:
        taken = np.zeros_like(self.allowed)
        taken[kept] = True
        wanted = _wanted(self._starts, self._members, self.allowed, np.flatnonzero(taken))
        return self._starts, self._members, self.allowed, wanted


@jit
def _seen_from(starts: Counts, members: Indices, place: int) -> Mask:
    seen = np.zeros(len(starts) - 1, np.bool_)
    for witness in range(len(seen)):
        low, high = starts[witness], starts[witness + 1] - 1
        if members[low] <= place <= members[high]:
            while low < high:
                middle = (low + high) // 2
                if members[middle] < place:
                    low = middle + 1
                else:
                    high = middle
            seen[witness] = members[low] == place
    return seen


@jit
def _wanted(starts: Counts, members: Indices, allowed: Mask, kept: Counts) -> Mask:
    """The witnesses that an allowed place sees, and no kept one."""
    wanted = np.zeros(len(starts) - 1, np.bool_)
    for witness in range(len(wanted)):
        for entry in range(starts[witness], starts[witness + 1]):
            if allowed[members[entry]]:
                wanted[witness] = True
                break
    for place in kept:
        seen = _seen_from(starts, members, place)
        for witness in range(len(wanted)):
            wanted[witness] &= not seen[witness]
    return wanted


@jit
def _credit(gains: Places, starts: Counts, members: Indices, witness: int, amount: float) -> None:
    for entry in range(starts[witness], starts[witness + 1]):
        gains[np.uint32(members[entry])] += amount


@jit
def _greedy(
    starts: Counts, members: Indices, allowed: Mask, wanted: Mask, merits: Places
) -> Counts:
    gains, chosen, count = merits.copy(), np.empty(len(wanted), np.int64), 0
    for witness in range(len(wanted)):
        if wanted[witness]:
            _credit(gains, starts, members, witness, 1.0)
    while True:
        best, most = -1, 1.0 - 1e-6
        for place in range(len(gains)):
            if allowed[place] and gains[place] > most:
                best, most = place, gains[place]
        if best < 0:
            return chosen[:count]
        chosen[count] = best
        count += 1
        seen = _seen_from(starts, members, best)
        for witness in range(len(wanted)):
            if wanted[witness] and seen[witness]:
                wanted[witness] = False
                _credit(gains, starts, members, witness, -1.0)


@jit
def _swap(
    starts: Counts,
    members: Indices,
    allowed: Mask,
    wanted: Mask,
    merits: Places,
    weights: Counts,
    stations: Counts,
    most: int,
    turn: int,
) -> int:
    """Move one station at a time until all witnesses are seen, and return the number of moves.

    The station that would be missed least goes to the best place that sees some unseen witness.
    A witness gains weight while it is unseen, which lifts the search out of local optima.
    """
    count = len(wanted)
    sees = np.zeros((len(stations), count), np.bool_)
    # Where one station sees a witness, the sum of the slots that see it names that station.
    times, slots = np.zeros(count, np.int64), np.zeros(count, np.int64)
    for slot in range(len(stations)):
        _seat(sees, times, slots, slot, _seen_from(starts, members, stations[slot]))
    unseen, newest = np.empty(count, np.int64), -1
    for move in range(most):
        losses, left = np.zeros(len(stations)), 0
        for witness in range(count):
            if wanted[witness] and times[witness] == 0:
                weights[witness] += 1
                unseen[left] = witness
                left += 1
            elif wanted[witness] and times[witness] == 1:
                losses[slots[witness]] += weights[witness]
        if not left:
            return move
        if newest >= 0:
            losses[newest] = np.inf
        newest = int(np.argmin(losses))
        gains = merits.copy()
        for witness in range(count):
            if wanted[witness] and times[witness] == sees[newest, witness]:
                _credit(gains, starts, members, witness, float(weights[witness]))
        target, best = unseen[((turn + move) * 2654435761 >> 8) % left], -1.0
        for entry in range(starts[target], starts[target + 1]):
            if allowed[members[entry]] and gains[members[entry]] > best:
                stations[newest], best = members[entry], gains[members[entry]]
        _seat(sees, times, slots, newest, _seen_from(starts, members, stations[newest]))
    return most


@jit
def _seat(sees: Mask, times: Counts, slots: Counts, slot: int, seen: Mask) -> None:
    for witness in range(len(seen)):
        change = int(seen[witness]) - int(sees[slot, witness])
        times[witness] += change
        slots[witness] += change * slot
        sees[slot, witness] = seen[witness]
