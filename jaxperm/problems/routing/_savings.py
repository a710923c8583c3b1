"""A first solution, built on the host by the savings of Clarke and Wright (1964)."""

from collections.abc import Callable

import numpy as np

from jaxperm.problems.routing._journeys import exceeds, faults
from jaxperm.problems.routing._network import Instance, slack_of

_Test = Callable[[list[int]], bool]  # whether a route is feasible


def _merged(given: Instance, near: np.ndarray, is_feasible: _Test) -> list[list[int]]:
    """Join the ends of two routes, the neighbours that save most first."""
    distance, route_of = given.distance, [[customer] for customer in range(len(near))]
    pairs = np.stack([np.repeat(np.arange(len(near)), near.shape[1]), near.ravel()])
    i, j = np.unique(np.concatenate([pairs, pairs[::-1]], axis=1), axis=1)
    order = np.argsort(distance[i, j] - distance[i, -1] - distance[-1, j], kind="stable")
    may_turn = not given.is_timed and np.array_equal(distance, distance.T)
    for last, first in zip(i[order].tolist(), j[order].tolist()):
        head, tail = route_of[last], route_of[first]
        if head is tail:
            continue
        head = head[::-1] if may_turn and head[0] == last else head
        tail = tail[::-1] if may_turn and tail[-1] == first else tail
        if (head[-1], tail[0]) == (last, first) and is_feasible(joined := head + tail):
            for customer in joined:
                route_of[customer] = joined
    return [route for customer, route in enumerate(route_of) if route[0] == customer]


def _place(given: Instance, customer: int, routes: list[list[int]], is_feasible: _Test) -> bool:
    """Insert a customer at the cheapest feasible gap, if there is one."""
    gaps = [(route, k) for route in routes for k in range(len(route) + 1)]
    before = np.array([route[k - 1] if k else -1 for route, k in gaps])
    after = np.array([route[k] if k < len(route) else -1 for route, k in gaps])
    added = given.distance[before, customer] + given.distance[customer, after]
    for gap in np.argsort(added - given.distance[before, after], kind="stable")[:200]:
        route, k = gaps[gap]
        if is_feasible([*route[:k], customer, *route[k:]]):
            route.insert(k, customer)
            return True
    return False


def savings_tour(given: Instance, near: np.ndarray) -> np.ndarray:
    """The giant tour. While there are too many routes, the shortest are shared out if they fit."""
    slack = slack_of(given)

    def is_feasible(route: list[int]) -> bool:
        if given.is_timed:
            return not faults(given, slack, [route], str, str)
        return not exceeds(given.demand[route].sum(), given.capacity, slack.load)

    routes = sorted(_merged(given, near, is_feasible), key=len)
    for route in routes[:100]:
        others = [other for other in routes if other and other is not route]
        if len(others) < given.vehicles:
            break
        route[:] = [
            customer for customer in route if not _place(given, customer, others, is_feasible)
        ]
    return np.array([customer for route in routes for customer in route])
