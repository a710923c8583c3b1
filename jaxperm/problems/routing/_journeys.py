"""Drive routes on the host, in exact numbers: when each stop is reached, and what goes wrong."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxperm.problems.routing._network import Instance, Slack, slack_of

_NOISE = 1e-12
Namer = Callable[[int], str]  # puts a place in words
Clock = Callable[[float], str]  # and a time


class Journey(NamedTuple):
    """One route. Each array has an entry for each stop, and a last one for the return."""

    departure: float
    arrival: np.ndarray
    start: np.ndarray  # of the service, after any wait
    load: np.ndarray  # the demands so far


def tidy(value: float) -> int | float:
    """A sum of decimal fractions, without the noise of binary ones."""
    return int(value) if value == int(value) else float(f"{value:.14g}")


def exceeds(value: float, limit: float, slack: float) -> bool:
    return bool(value > limit + max(slack, _NOISE * abs(limit)))


def journey(given: Instance, route: Sequence[int]) -> Journey:
    """It leaves when the depot opens; under a limit on its duration, as late as saves waiting."""
    depot = len(given.demand) - 1
    here, there = np.array([depot, *route]), np.array([*route, depot])
    lead = np.cumsum(given.service[here] + given.travel[here, there], dtype=np.float64)

    def leaving(departure: float) -> Journey:
        start = lead + np.maximum.accumulate(np.maximum(given.ready[there] - lead, departure))
        arrival = np.append(departure, start[:-1]) + np.diff(lead, prepend=0)
        return Journey(departure, arrival, start, np.cumsum(given.demand[there]))

    earliest = leaving(float(given.ready[depot]))
    if given.max_duration == math.inf:
        return earliest
    unhurried = min(earliest.start[-1] - lead[-1], (given.due[there] - lead).min())
    return leaving(max(earliest.departure, float(unhurried)))


def faults(
    given: Instance, slack: Slack, routes: Sequence[Sequence[int]], called: Namer, time: Clock
) -> list[str]:
    """Every limit that the routes break, in words."""
    found = []
    if len(routes) > given.vehicles:
        found.append(f"it has {len(routes)} routes, but there are {given.vehicles:g} vehicle(s)")
    for number, route in enumerate(routes, 1):
        trip, legs = journey(given, route), zip([-1, *route], [*route, -1])
        broken = [
            f"has no road from {called(i)} to {called(j)}"
            for i, j in legs
            if given.distance[i, j] >= given.no_road
        ]
        if exceeds(load := trip.load[-1], given.capacity, slack.load):
            broken.append(f"carries {load:.14g}, above the capacity of {given.capacity:.14g}")
        for place, start in zip([*route, -1], trip.start):
            if exceeds(start, due := given.due[place], slack.time):
                broken.append(f"reaches {called(place)} at {time(start)}, after {time(due)}")
        if exceeds(duration := trip.start[-1] - trip.departure, given.max_duration, slack.time):
            broken.append(f"takes {duration:.12g}, above the limit of {given.max_duration:.12g}")
        found += [f"route {number} {fault}" for fault in broken]
    return found


def _quickest(travel: np.ndarray, service: np.ndarray) -> np.ndarray:
    """The least time from the depot to each place, by way of any others (Dijkstra 1959)."""
    time, is_open = travel[-1].astype(np.float64), np.arange(len(travel)) < len(travel) - 1
    while is_open.any():
        place = int(np.argmin(np.where(is_open, time, np.inf)))
        time, is_open[place] = np.minimum(time, time[place] + service[place] + travel[place]), False
    return time


def unservable(given: Instance, called: Namer, time: Clock) -> list[str]:
    """Each customer whom no route can serve, and why."""
    found, closing, longest = [], given.due[-1], given.max_duration
    out, back, slack = given.travel[-1], given.travel[:, -1], slack_of(given)
    if given.is_timed:
        out, back = (_quickest(times, given.service) for times in (given.travel, given.travel.T))
    for place, (demand, due) in enumerate(zip(given.demand[:-1], given.due)):
        arrival, rest = given.ready[-1] + out[place], given.service[place] + back[place]
        end = max(arrival, given.ready[place]) + rest
        if exceeds(demand, given.capacity, slack.load):
            cause = f"its demand of {demand:.14g} is above the capacity of {given.capacity:.14g}"
        elif exceeds(arrival, due, slack.time):
            cause = f"it is due by {time(due)}, and no vehicle arrives before {time(arrival)}"
        elif exceeds(end, closing, slack.time):
            cause = f"its vehicle is back at {time(end)}, and the depot closes at {time(closing)}"
        elif exceeds(out[place] + rest, longest, slack.time):
            cause = f"its route takes {out[place] + rest:.12g}, above the limit of {longest:.12g}"
        else:
            continue
        found.append(f"{called(place)} cannot be served: {cause}")
    return found
