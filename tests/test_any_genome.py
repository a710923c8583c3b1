"""Composing, climbing and checking with a space's operators, and with pytrees of genomes."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, assert_same

import jaxperm as jp
from jaxperm import compose
from jaxperm.spaces import Bits, Integers, Multiset, Permutation, Reals


def parts():
    return {"a": Permutation(6, pinned={0: 5}), "b": Bits(4), "c": Integers([[3] * 2] * 2)}


def differs(x, y):
    pairs = zip(jax.tree.leaves(x), jax.tree.leaves(y))
    return np.any([np.reshape(a != b, (len(a), -1)).any(axis=1) for a, b in pairs], axis=0)


def cost(x):
    return abs(x["a"][1:] - jnp.arange(5, dtype=jnp.int32)).sum() + x["b"].sum() + x["c"].sum()


@pytest.mark.parametrize("space", [parts, lambda: Integers([[9] * 3] * 2)], ids=["dict", "table"])
@pytest.mark.sampled("dict")
def test_a_spaces_operators_compose(space):
    x, mutate = jp.spaces.sample(KEY, space(), 8), jp.spaces.mutation(space())
    odd = np.arange(8) % 2
    sometimes = compose.with_probability(compose.sequence(mutate), odd)
    either = compose.choice([lambda key, x: x, mutate], np.stack([1 - odd, odd], axis=1))
    for operator in sometimes, either:
        y = operator(KEY, x)
        assert jp.spaces.contains(space(), y).all()
        assert not differs(x, y)[::2].any() and differs(x, y)[1::2].any()
    y = jax.tree.map(lambda part: part[::-1], x)
    assert_same(compose.with_probability(jp.spaces.crossover(space()), 0)(KEY, x, y), (x, y))


def test_pytrees_need_no_space():
    x = {"order": jnp.tile(jnp.arange(5), (3, 2, 1)), "flags": jnp.zeros((3, 2, 4, 4), bool)}
    flip = compose.lift(lambda key, x: {"order": x["order"][::-1], "flags": ~x["flags"]})
    y = compose.with_probability(flip, [0, 1])(KEY, x)
    assert y["order"][..., 0].tolist() == [[0, 4]] * 3 and y["flags"].sum() == 3 * 16
    c1, c2 = compose.lift(lambda key, a, b: (a[0], b[1]))(KEY, *[tuple(z.values()) for z in (y, y)])
    assert_same(c1, c2)


@pytest.mark.exhaustive
def test_hill_climbing_in_a_space():
    x, climb = jp.spaces.sample(KEY, parts(), 4), partial(jp.local_search.hill_climb, tries=600)
    for options in {"space": parts()}, {"mutation": jp.spaces.mutation(parts())}:
        assert not jax.vmap(cost)(climb(KEY, x, problem=cost, **options)).any()
    ga = jp.GA(cost, space=parts(), local_search=climb)
    assert not ga.step(KEY, ga.init(KEY, x))[0].cost.any()


@pytest.mark.exhaustive
def test_a_ga_climbs_with_the_items_of_a_multiset():
    space, wanted = Multiset([2, 2, 2]), jnp.int32([2, 2, 1, 1, 0, 0])
    climb = partial(jp.local_search.hill_climb, tries=300)
    ga = jp.GA(lambda x: abs(x - wanted).sum(), space=space, local_search=climb)
    assert not ga.step(KEY, ga.init(KEY, space.sample(KEY, 4)))[0].cost.any()


@pytest.mark.exhaustive
def test_a_ga_repairs_what_a_composed_operator_makes():
    wild = compose.lift(lambda key, x: x | {"a": x["a"][::-1], "c": x["c"] + 5})
    mutation = compose.choice([jp.spaces.mutation(parts()), wild])
    ga = jp.GA(cost, space=parts(), mutation=mutation, mutation_rate=1)
    children = ga.ask(KEY, ga.init(KEY, jp.spaces.sample(KEY, parts(), 16)))[0]
    assert jp.spaces.contains(parts(), children).all()


@pytest.mark.exhaustive
def test_check_operator_in_a_space():
    space = {"order": Permutation(6, pinned={0: 5}), "size": Reals([0, 0], 1)}
    report = jp.check_operator(
        compose.with_probability(jp.spaces.mutation(space), 0.5), kind="mutation"
    )
    assert report.is_random and 0.7 < report.kept["positions"] < 1
    assert jp.check_operator(jp.spaces.crossover(Multiset([2, 3]))).kind == "crossover"
    faults = {
        "lacks its pinned item": lambda key, x: x | {"order": x["order"][..., ::-1]},
        "must return genomes like": lambda key, x: x["order"],
        "shares a random draw": lambda key, x: x | {"size": x["size"] * jax.random.uniform(key)},
    }
    for words, operator in faults.items():
        with pytest.raises(ValueError, match=words):
            jp.check_operator(operator, space=space)


def test_a_mistake_with_parts_gets_our_message():
    x = {"a": jnp.arange(6)[None], "b": jnp.zeros((1, 4), bool)}
    mistakes = [partial(jp.mutation.swap, KEY), partial(jp.GA(cost).init, KEY), jp.inverse]
    for mistake in mistakes:
        for call in mistake, jax.jit(mistake):
            for given in x, tuple(x.values()):
                with pytest.raises((TypeError, ValueError), match="a genome of several parts"):
                    call(given)
    with pytest.raises(ValueError, match="same leading axes"):
        compose.sequence()(KEY, {"a": jnp.zeros((2, 3)), "b": jnp.zeros((4, 3))})


def test_objects_explain_themselves():
    space = {"a": Permutation(20, before=[(1, 0)]), "b": Bits(4)}
    shown = "{'a': Permutation(n=20, before=[[1, 0]]), 'b': Bits(n=4)}"
    assert repr(space) == shown and repr(Multiset([2, 1], k=2)) == "Multiset(counts=[2, 1], k=2)"
    assert repr(jp.spaces.Subset(6, (1, 2))) == "Subset(n=6, k=[1, 2])"
    assert repr(Integers([3] * 40)) == "Integers(high=int32[40])"
    needle, cross = jp.problems.Haystack(range(9)), partial(jp.crossover.upmx, u=0.25)
    assert repr(jp.GA(needle, crossover=cross, mutation=None, mutation_rate=0.1)) == (
        "GA(cost=Haystack(n=9), crossover=upmx(u=0.25), mutation_rate=0.1, replacement='mu+lambda')"
    )
    assert repr(jp.Search(jp.LearningAnnealer(space, batch=8), cost)) == (
        f"Search(algorithm=LearningAnnealer(space={shown}, batch=8), cost=cost)"
    )
