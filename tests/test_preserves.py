"""What the catalogue says that each operator preserves."""

import numpy as np
import pytest
from helpers import KEY, random_rows

import jaxperm as jp
from tests import calls

N, ROWS = 60, 100


def features(x, name):
    """A boolean table of the features that each row has."""
    at, every = np.argsort(x), np.arange(N)
    ahead = (at[:, None, :] - at[:, :, None]) % N
    if name == "cyclic precedences":  # triples of consecutive items, in order around the ring
        clockwise = ahead[:, every, (every + 1) % N] < ahead[:, every, (every + 2) % N]
        return np.stack([clockwise, ~clockwise], axis=1)
    return {
        "positions": at[:, :, None] == every,
        "directed edges": ahead == 1,
        "undirected edges": (ahead == 1) | (ahead == N - 1),
        "precedences": at[:, :, None] < at[:, None, :],
    }[name]


@pytest.mark.parametrize("entry", jp.catalogue.find(), ids=lambda entry: entry.name)
@pytest.mark.sampled("pmx", "swap")
def test_claims(entry):
    a, b, unrelated = (random_rows(ROWS, N, seed) for seed in range(3))
    if entry.name in ("voting", "dpx", "csex"):  # they keep only what the parents agree on
        b = np.asarray(jp.mutation.uniform_scramble(KEY, a))
    if entry.name in calls.FOR_SHOPS:  # which of a job's ids comes first means nothing
        steps = calls.random_shop(N).times.shape[1]
        a, b, unrelated = (
            np.argsort(np.argsort(x // steps, kind="stable")) for x in (a, b, unrelated)
        )
    child = np.asarray(calls.uniform(entry)(KEY, a, b, calls.context(entry, N))[0])

    def foreign(x, name):
        inherited = features(a, name) | (entry.kind == "crossover" and features(b, name))
        return np.sum(features(x, name) & ~inherited)

    for name in entry.preserves:
        assert foreign(child, name) < 0.75 * foreign(unrelated, name), name
    for name in entry.always:
        assert foreign(child, name) == 0, name
