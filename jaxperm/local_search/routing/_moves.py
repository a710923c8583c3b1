"""The moves that bring a customer u beside its neighbour v (Prins 2004; Vidal 2022).

Each exchanges two stretches of routes, of which one may be empty. The functions read `Tables`, or
a `Memory` that has the same, and work on one pair or on arrays of pairs.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxperm._core.families.routing.network import Network, Score, Timing
from jaxperm._core.families.routing.tables import timing_at
from jaxperm._core.primitives.indexing import lookup
from jaxperm._core.primitives.trees import tree_where

_ROUNDING = 1e-5  # of the longest distance: a smaller gain may be none


class Stretch(NamedTuple):
    """The customers from `first` to `last`, and the nodes on either side of them."""

    before: Array
    first: Array
    last: Array
    after: Array
    is_empty: Any = False

    def ends(self, reverse: Any) -> tuple[Array, Array]:
        """Where it is entered, and where it is left."""
        return tree_where(reverse, (self.last, self.first), (self.first, self.last))


class Move(NamedTuple):
    """Two stretches change places, and with `reverse` their directions too."""

    one: Stretch
    other: Stretch
    is_possible: Array
    reverse: Any = False


def _gap(before: Array, after: Array) -> Stretch:
    return Stretch(before, after, before, after, True)


def moves(network: Network, tables: Any, u: Array, v: Array) -> list[Move]:
    """Every kind of move. In place of a customer, v may be the end of a route."""
    n, slots = network.n, network.slots
    before_u, after_u, before_v, after_v = (
        t[x] for x in (u, v) for t in (tables.previous, tables.next)
    )
    end_u, end_v, start_v = (
        n + slots + tables.route[u],
        n + slots + tables.route[v],
        n + tables.route[v],
    )
    only_u, only_v = Stretch(before_u, u, u, after_u), Stretch(before_v, v, v, after_v)
    two_from_u = Stretch(before_u, u, after_u, tables.next[after_u])
    two_from_v = Stretch(before_v, v, after_v, tables.next[after_v])
    from_u = Stretch(before_u, u, tables.previous[end_u], end_u)
    from_v = Stretch(before_v, v, tables.previous[end_v], end_v, v >= n)
    beyond_u = Stretch(u, after_u, from_u.last, end_u, after_u >= n)
    beyond_v = Stretch(v, after_v, from_v.last, end_v, after_v >= n)
    up_to_v = Stretch(start_v, tables.next[start_v], v, after_v)
    between = Stretch(u, after_u, before_v, v)

    has_v, has_two, two_routes = v < n, (v < n) & (after_u < n), end_u != end_v
    encloses = has_v & ~two_routes & (tables.place[u] < tables.place[before_v])
    kinds = [
        Move(only_u, _gap(v, after_v), has_v),  # relocate
        Move(only_u, _gap(before_v, v), u < n),
        Move(two_from_u, _gap(v, after_v), has_two),
        Move(two_from_u, _gap(v, after_v), has_two, reverse=True),
        Move(only_u, only_v, has_v),  # swap
        Move(two_from_u, only_v, has_two),
        Move(two_from_u, two_from_v, has_two & (after_v < n)),
        Move(between, _gap(v, after_v), encloses, reverse=True),  # 2-opt
        Move(between, _gap(before_u, u), encloses, reverse=True),
        Move(beyond_u, from_v, two_routes),  # 2-opt*
        Move(from_u, beyond_v, two_routes & has_v),
    ]
    if not network.is_timed:  # 2-opt* of a head with a tail
        kinds.append(Move(beyond_u, up_to_v, two_routes & has_v, reverse=True))

    def are_apart(one: Stretch, other: Stretch) -> Array:
        leads = tables.place[one.last] < tables.place[other.before]
        return two_routes | leads | (tables.place[other.last] < tables.place[one.before])

    return [m._replace(is_possible=m.is_possible & are_apart(m.one, m.other)) for m in kinds]


def _added_length(network: Network, tables: Any, move: Move) -> Array:
    def joins(gap: Stretch, stretch: Stretch, reverse: bool) -> Array:
        entry, exit = stretch.ends(reverse)
        around = lookup(network.distance, gap.before, entry) + lookup(
            network.distance, exit, gap.after
        )
        return tree_where(stretch.is_empty, lookup(network.distance, gap.before, gap.after), around)

    one, other = move.one, move.other
    change = joins(one, other, move.reverse) - joins(one, one, False)
    change += joins(other, one, move.reverse) - joins(other, other, False)
    for stretch in (one, other) if move.reverse and not network.symmetric else ():
        change += tree_where(
            stretch.is_empty, 0, tables.turned[stretch.last] - tables.turned[stretch.first]
        )
    return change


def route_score(network: Network, tables: Any, route: Array) -> Score:
    """A route's excess and lateness."""
    end, zero = network.n + network.slots + route, jnp.zeros_like(route)
    lateness = network.lateness(timing_at(tables.ahead, end)) if network.is_timed else zero
    return Score(zero, network.excess(tables.load[end]), lateness)


def least_change(network: Network, tables: Any, u: Array, v: Array, move: Move) -> Score:
    """What a move adds to the score, if it leaves its routes without any lateness."""
    routes = tables.route[u], tables.route[v]
    own, their = (route_score(network, tables, route) for route in routes)
    loads = [tables.load[network.n + network.slots + route] for route in routes]
    given, taken = (
        tables.load[part.last] - tables.load[part.before] for part in (move.one, move.other)
    )
    excess = network.excess(loads[0] - given + taken) + network.excess(loads[1] + given - taken)
    is_within = routes[0] == routes[1]
    return Score(
        _added_length(network, tables, move),
        jnp.where(is_within, 0, excess - own.excess - their.excess),
        -own.lateness - jnp.where(is_within, 0, their.lateness),
    )


def gains(network: Network, change: Array) -> Array:
    """Whether a change of the penalised length is a gain."""
    return change < -_ROUNDING * network.longest


def lateness_after(
    network: Network, tables: Any, move: Move, timing_of: Callable[[Stretch, Array], Timing]
) -> Array:
    """The lateness of the move's routes; `timing_of(stretch, reverse)` times a stretch alone."""
    is_within = tables.route[move.one.before] == tables.route[move.other.before]
    in_order = tables.place[move.one.before] < tables.place[move.other.before]
    one, other = tree_where(in_order, (move.one, move.other), (move.other, move.one))
    are_tails = ~is_within & ~move.reverse & (jnp.minimum(one.after, other.after) >= network.n)
    rests = tree_where(are_tails, (other.first, one.first), (one.after, other.after))
    one, other = (part._replace(is_empty=part.is_empty | are_tails) for part in (one, other))
    middle = Stretch(one.last, one.after, other.before, other.first, ~is_within)

    def up_to(node: Array) -> tuple[Timing, Array]:
        return timing_at(tables.ahead, node), node

    def through(so_far: tuple[Timing, Array], stretch: Stretch, reverse: Array) -> Any:
        (timing, last), (entry, exit) = so_far, stretch.ends(reverse)
        longer = timing.then(lookup(network.travel, last, entry), timing_of(stretch, reverse))
        return tree_where(stretch.is_empty, so_far, (longer, exit))

    def on_from(so_far: tuple[Timing, Array], node: Array) -> Array:
        travel = lookup(network.travel, so_far[1], node)
        return network.lateness(so_far[0].then(travel, timing_at(tables.behind, node)))

    first = through(up_to(one.before), other, move.reverse)
    second = tree_where(
        is_within, through(first, middle, jnp.zeros_like(is_within)), up_to(other.before)
    )
    second = through(second, one, move.reverse)
    return jnp.where(is_within, 0, on_from(first, rests[0])) + on_from(second, rests[1])
