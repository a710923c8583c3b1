"""The stage `wide`: the default search in rounds of 1,024, beside a rival that merges moves."""

from functools import partial

import jax

from benchmarks.device.measuring import seconds
from benchmarks.quality import wide, wide_costs


def _timed(make, rounds, sizes):
    """A warm `solve` and a warm run of the rival: their costs, and what measures their times."""
    given = *make(), sizes.usual[0], sizes.scaled(rounds), 0

    def solved(*given):
        with jax.default_device(jax.devices()[0]):  # a short search might be given to the CPU
            return wide.solved(*given)

    ways = {"seconds": solved, "other seconds": wide.rival}
    costs = [float(way(*given)) for way in ways.values()]
    return costs, lambda: {column: seconds(partial(way, *given)) for column, way in ways.items()}


def on_the_suite(make, sizes):
    (ours, theirs), times = _timed(make, 200, sizes)
    return lambda: times() | {"result": f"{ours / theirs:.3f} of the rival's cost"}


def on_sparsity(rounds, sizes):
    costs, times = _timed(wide_costs.apex, rounds, sizes)
    ours, theirs = (wide_costs.APEX_WEIGHTS.sum() - cost for cost in costs)
    apex = f"{wide_costs.APEX_KEPT:,.1f} in {wide_costs.APEX_SECONDS} s on a V100"
    return lambda: times() | {"result": f"keeps {ours:,.1f}; the rival {theirs:,.1f}; apex {apex}"}


def jobs(sizes):
    found = {f"2:4 sparsity, {x:,} rounds": partial(on_sparsity, x, sizes) for x in (1000, 300)}
    makers = {"tour": wide_costs.tour} | wide_costs.GENERATED
    return found | {f"{k}, 200 rounds": partial(on_the_suite, x, sizes) for k, x in makers.items()}
