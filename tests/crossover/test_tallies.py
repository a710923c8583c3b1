"""Outcomes against those counted in Chips-n-Salsa, the survey's own library."""

import json

import pytest
import reference as ref
from helpers import KEY, assert_distribution, copies, tally

import jaxperm as jp

DRAWS = 200_000
MUTATIONS = [
    *("swap", "adjacent_swap", "insertion", "inversion", "two_change", "three_opt", "block_move"),
    *("block_swap", "cycle kmax=4", "cycle_alpha alpha=0.5", "scramble", "uniform_scramble u=0.4"),
    *("rotation", "swap window=2", "insertion window=2", "inversion window=2"),
    *("block_move window=3", "scramble window=2"),
]


@pytest.fixture(scope="module")
def tallies(data):
    return json.loads((data / "operator-tallies.json").read_text())


def items(text):
    return tuple(int(digit) for digit in text if digit != " ")


@pytest.mark.parametrize(
    "name", ["pmx", "upmx", "cx", "ox", "nwox", "uobx", "ox2", "ppx", "uppx", "pbx", "er", "eer"]
)
@pytest.mark.exhaustive
def test_crossover(tallies, name):
    theirs = {items(outcome): count for outcome, count in tallies["crossover"][name].items()}
    children = getattr(jp.crossover, name)(KEY, *(copies(items(tallies[p]), DRAWS) for p in "ab"))
    ours = tally(*children[: 1 if name in ("er", "eer") else 2])
    if name in ("pmx", "ox", "nwox", "ppx"):  # it draws a segment's ends independently
        assert set(ours) == set(theirs)
        assert sum(abs(ours[k] / DRAWS - theirs[k] / tallies["draws"]) for k in ours) / 2 < 0.13
    else:
        assert_distribution(ours, theirs, sampled=True)


@pytest.mark.parametrize("call", MUTATIONS)
@pytest.mark.exhaustive
def test_mutation(tallies, call):
    assert set(tallies["mutation"]) == set(MUTATIONS)
    (name, *options), x = call.split(), items(tallies["x"])
    options = {option.split("=")[0]: json.loads(option.split("=")[1]) for option in options}
    theirs = {items(outcome): count for outcome, count in tallies["mutation"][call].items()}
    ours = tally(getattr(jp.mutation, name)(KEY, copies(x, DRAWS), **options))
    if name in ("two_change", "three_opt"):  # it rotates the result
        assert {frozenset(ref.edges(t)) for t in ours} == {frozenset(ref.edges(t)) for t in theirs}
    elif "scramble" in name:  # it never returns its input, which reweighs the rest
        assert set(ours) - {x} == set(theirs) - {x}
    else:
        assert_distribution(ours, theirs, sampled=True)
