import itertools

import jax
import numpy as np
import pytest
import reference as ref
from helpers import every_permutation, random_rows

import jaxperm as jp


def moves(a, b):
    return [abs(b.index(x) - i) for i, x in enumerate(a)]


def lacking(**kind):
    return lambda a, b: len(ref.edges(a, **kind) - ref.edges(b, **kind))


PLAIN = {
    "exact_match": lambda a, b: sum(x != y for x, y in zip(a, b)),
    "cyclic_edge": lacking(),
    "acyclic_edge": lacking(closed=False),
    "cyclic_rtype": lacking(directed=True),
    "rtype": lacking(directed=True, closed=False),
    "kendall_tau": lambda a, b: sum(p > q for p, q in itertools.combinations(map(b.index, a), 2)),
    "lee": lambda a, b: sum(min(d, len(a) - d) for d in moves(a, b)),
    "deviation": lambda a, b: sum(moves(a, b)),
    "interchange": lambda a, b: sum(len(cycle) - 1 for cycle in ref.cycles(a, b)),
}


@pytest.mark.parametrize("name", jp.distance.__all__)
def test_against_plain_reading(name):
    for rows in [
        *map(every_permutation, (1, 2, 4)),
        random_rows(6, 75).tolist(),
        random_rows(2, 300).tolist(),
    ]:
        got = getattr(jp.distance, name)(np.array(rows)[:, None], np.array(rows)[None])
        assert got.tolist() == [[PLAIN[name](a, b) for b in rows] for a in rows]


@pytest.mark.parametrize("name", jp.distance.__all__)
@pytest.mark.needs_cpu
def test_memory_is_linear(name):
    x = jax.ShapeDtypeStruct((20_000,), "int32")
    program = jax.jit(getattr(jp.distance, name)).lower(x, x).compile()
    assert program.memory_analysis().temp_size_in_bytes < 100 * 20_000


def test_large_values_do_not_wrap():
    x = np.arange(70_000)
    assert int(jp.distance.kendall_tau(x, x[::-1])) == 70_000 * 69_999 // 2
    assert int(jp.distance.deviation(x, x[::-1])) == 70_000**2 // 2
    with pytest.raises(ValueError, match="x64"):
        jp.distance.lee(np.arange(100_000), np.arange(100_000))
