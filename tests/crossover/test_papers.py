"""The worked examples of the papers."""

import numpy as np
import pytest
from helpers import KEY, copies, tally

from jaxperm import crossover as X
from jaxperm import mutation as M


def digits(text, first=0):
    return [int(digit) - first for digit in text]


def at(*places, n=8):
    return [i in places for i in range(n)]


@pytest.mark.parametrize(
    "core, a, b, choices, c1, c2",
    [
        (X.cx_at, "012345", "214503", [0], "214305", "012543"),
        (X.ox_at, "01234567", "12056743", [2, 5], "67234105", "47056123"),
        (X.nwox_at, "01234567", "12056743", [2, 5], "10234567", "12056347"),
        (X.pmx_at, "01234567", "12056743", [2, 5], "21056347", "10234765"),
        (X.uobx_at, "30625147", "76543210", [at(0, 3, 4, 6)], "37625140", "70643215"),
        (X.ox2_at, "10325476", "67452301", [at(1, 2, 6, 7)], "74325016", "03452761"),
        (X.ppx_at, "76543210", "01234567", [3, 6], "76501243", "01276534"),
        (X.upmx_at, "76543210", "12056473", [at(1, 3, 6)], "12453670", "76042513"),
        (X.pbx_at, "251430", "543210", [digits("350214"), at(1, 5, n=6)], "521430", "453210"),
    ],
)
def test_cicirello_survey(core, a, b, choices, c1, c2):
    assert np.array(core(digits(a), digits(b), *choices)).tolist() == [digits(c1), digits(c2)]


def test_cicirello_survey_edge_recombination():
    children = X.er(KEY, copies(digits("30214"), 200), copies(digits("43210"), 200))[0]
    assert tuple(digits("34102")) in tally(children)


@pytest.mark.parametrize(
    "core, a, b, choices, offspring",
    [
        (X.pmx_at, "123456789", "546921783", [2, 6], "293456781"),  # the tutorial's two
        (X.pmx_at, "12345678", "87654321", [3, 6], "87345621"),
        (X.pmx_at, "12564387", "14236578", [2, 5], "13564278"),  # Deep and Mebrahtu's two
        (X.vpmx_at, "12564387", "14236578", [2, 5, 1], "15642378"),
    ],
)
def test_pmx_offspring(core, a, b, choices, offspring):
    assert core(digits(a, 1), digits(b, 1), *choices)[1].tolist() == digits(offspring, 1)


@pytest.mark.parametrize(
    "core, x, choices, mutant",
    [
        (M.inversion_at, "765438291", [2, 5], "763458291"),
        (M.block_move_at, "957361284", [1, 4, 8], "961285734"),
        (M.inverted_displacement_at, "439652187", [3, 7, 1], "412563987"),
    ],
)
def test_deep_and_mebrahtu_mutations(core, x, choices, mutant):
    assert core(digits(x, 1), *choices).tolist() == digits(mutant, 1)


def test_koohestani_substrings_and_second_child():
    """His figure gives the two substrings and the cuts; the items around them are ours."""
    a = np.array([1, 3, 5, 6, 7, 9, 4, 2, 13, 10, 8, 11, 12, 14]) - 1
    b = np.array([14, 2, 9, 8, 1, 3, 6, 13, 10, 12, 5, 4, 11, 7]) - 1
    c1, c2 = map(np.array, X.ipmx_at(a, b, 6, 11))
    assert (c1 + 1).tolist() == [1, 3, 8, 4, 7, 9, 6, 13, 10, 12, 5, 11, 2, 14]
    table = np.empty(14, int)
    table[c1] = a
    assert c2.tolist() == table[b].tolist()
