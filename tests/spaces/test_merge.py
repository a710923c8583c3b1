"""`merge` against a plain reading of its definition, and against what it is for."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, assert_same, every_permutation, random_rows

import jaxperm as jp
from jaxperm.spaces import Bits, Integers, Multiset, Permutation, Reals, Subset


def moves_of(parent, mutant):
    """The parent's gap into which each moved item goes, with its turn; and the gaps touched."""
    was, n = [parent.index(item) for item in mutant], len(parent)
    furthest, last, moves = max(abs(old - new) for new, old in enumerate(was)), -1, {}
    for new, old in enumerate(was):
        keeps_neighbour = (
            new > 0 and was[new - 1] == old - 1 or new + 1 < n and was[new + 1] == old + 1
        )
        if (old == new or keeps_neighbour and abs(old - new) < furthest) and old > last:
            last = old
        else:
            moves[old] = last + 1, new
    return moves, {gap for old, (into, _) in moves.items() for gap in (old, old + 1, into)}


def plain_merge(parent, mutants, score, most):
    edits = [moves_of(parent, mutant) for mutant in mutants]

    def safe(among):
        return [
            k for i, k in enumerate(among) if all(not edits[k][1] & edits[j][1] for j in among[:i])
        ]

    offered = sorted((k for k, x in enumerate(score) if x < np.inf), key=lambda k: score[k])
    first = safe(offered)
    rest = [k for k in offered if k in first or all(not edits[k][1] & edits[j][1] for j in first)]
    made = safe(rest)[:most]
    moves = {old: where for k in made for old, where in edits[k][0].items()}
    order = sorted(range(len(parent)), key=lambda old: moves.get(old, (old, len(parent))))
    return [parent[old] for old in order], [k in made for k in range(len(mutants))]


def check(parent, mutants, score, most):
    found = jp.spaces.merge(KEY, parent.shape[1], parent, mutants, score, most=most)
    given = zip(parent.tolist(), mutants.tolist(), score.tolist())
    assert list(zip(*(x.tolist() for x in found))) == [plain_merge(*own, most) for own in given]
    return found


def mutants_of(parent, count, operators):
    copies = jnp.repeat(parent[:, None], count, axis=1)
    return jp.compose.choice(operators)(KEY, copies)


@pytest.mark.parametrize("n", [1, 2, 3, 4, 5])
@pytest.mark.sampled("5")
def test_every_pair_of_mutants(n):
    pairs = np.array(list(itertools.product(every_permutation(n), repeat=2)))
    parent = np.tile(np.roll(np.arange(n), 1), (len(pairs), 1))
    check(parent, pairs, np.zeros((len(pairs), 2)), 2)


@pytest.mark.parametrize("form", ["scalar", "parallel", "tpu"])
@pytest.mark.sampled("parallel")
def test_many_moves_of_each_kind(form):
    parent, own = random_rows(150, 40), jp.mutation
    mutants = mutants_of(
        parent, 12, [own.swap, own.insertion, own.inversion, own.block_move, own.cycle]
    )
    score = np.random.default_rng(0).choice([-2, -1, 0, 1, 3, np.inf, np.nan], (150, 12))
    with jp.using_form(form):
        made = check(parent, mutants, score, 4)[1]
    assert set(made.sum(axis=1).tolist()) >= {1, 2, 3, 4}


@pytest.mark.parametrize("kind", ["edges", "positions"])
@pytest.mark.sampled("edges")
def test_the_changes_of_cost_add_up(kind):
    table, own = np.random.default_rng(0).integers(100, size=(40, 40)), jp.mutation
    operators = [own.swap, own.insertion, own.inversion] if kind == "edges" else [own.swap]

    def cost(x):
        x = np.asarray(x)
        if kind == "edges":
            return (table + table.T)[x[..., :-1], x[..., 1:]].sum(axis=-1)
        return table[np.arange(40), x].sum(axis=-1)

    parent = random_rows(150, 40)
    mutants = mutants_of(parent, 12, operators)
    change = cost(mutants) - cost(parent)[:, None]
    child, made = jp.spaces.merge(KEY, 40, parent, mutants, change)
    assert_same(cost(child) - cost(parent), np.where(made, change, 0).sum(axis=1))
    assert np.sum(made) > 3 * len(parent)


def test_an_insertion_passes_a_swap():
    mutants = [[1, 2, 3, 4, 5, 6, 7, 0, 8], [0, 1, 2, 5, 4, 3, 6, 7, 8]]
    child, made = jp.spaces.merge(KEY, 9, range(9), mutants, [0, 0])
    assert child.tolist() == [1, 2, 5, 4, 3, 6, 7, 0, 8] and made.all()


SPACES = {
    "pinned": lambda: Permutation(20, pinned={3: 7, 11: 0}),
    "before": lambda: Permutation(20, before=[(k, (3 * k + 1) % 10 + 10) for k in range(10)]),
    "allowed": lambda: Permutation(20, allowed=np.random.default_rng(0).random((20, 20)) < 0.4),
    "k": lambda: Permutation(30, k=15),
    "multiset": lambda: Multiset([4] * 6),
    "multiset, k": lambda: Multiset([4] * 8, k=20),
    "subset": lambda: Subset(20, (5, 7)),
    "parts": lambda: {
        "a": Permutation(9),
        "b": Bits(9),
        "c": Integers([[3] * 4] * 2),
        "d": Reals([0] * 3, 1),
    },
}


@pytest.mark.parametrize("name", SPACES)
@pytest.mark.sampled("parts")
def test_in_a_space(name):
    space = SPACES[name]()
    parent = jp.spaces.sample(KEY, space, 100)
    copies = jax.tree.map(lambda x: jnp.repeat(x[:, None], 8, axis=1), parent)
    mutants, score = jp.spaces.mutation(space)(KEY, copies), np.tile(np.arange(8), (100, 1))

    def merged(most):
        return jp.spaces.merge(KEY, space, parent, mutants, score, most=most)

    assert_same(merged(0)[0], parent)
    assert_same(merged(1)[0], jax.tree.map(lambda x: x[:, 0], mutants))
    child, made = merged(8)
    assert jp.spaces.contains(space, child).all() and np.sum(made) > 150
    if name == "parts":
        for part in "bcd":
            is_changed = np.asarray(mutants[part] != copies[part])
            is_taken = (is_changed.T & np.asarray(made).T).T
            expected = np.where(
                is_taken.any(1), np.where(is_taken, mutants[part], 0).sum(1), parent[part]
            )
            assert is_taken.sum(axis=1).max() == 1 and (np.asarray(child[part]) == expected).all()


@pytest.mark.parametrize(
    "mutants, score, options, words",
    [
        ([0, 1, 2], 0, {}, "and one more"),
        (np.zeros((0, 3), int), [], {}, "not empty"),
        ([[0, 1]], [0], {}, r"mutants must have shape \[..., 3\]"),
        ([[0, 1, 2]], [0, 1], {}, r"score must have shape \[1\]"),
        ([[0, 1, 2]], [0], {"most": -1}, "most"),
    ],
)
def test_refusals(mutants, score, options, words):
    with pytest.raises(ValueError, match=words):
        jp.spaces.merge(KEY, 3, [0, 1, 2], mutants, score, **options)
