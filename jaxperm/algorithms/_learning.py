"""The default search of a cost function: an annealer that learns its moves, and merges them.

1. Each candidate's kind of move is drawn by how much its accepted changes have recently achieved
   (probability matching; Thierens 2005). The ranged kinds shorten as the budget is spent. With
   several parents, there are also kinds that are aimed at another parent.
2. In a narrow round, a model chooses each candidate among several such moves: see `Guide` for one
   free permutation, and `GeneValues` for any other space.
3. The candidates are accepted by Metropolis's rule, and teach the models. With a constraint or
   several objectives, that rule is given a weighted sum: see `Weights`.
4. Each parent makes those of its accepted moves that do not clash: see `Parents`. Parents are
   dropped, the worse first, as the evaluations that are left become too few for them all.
"""

from collections import Counter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxperm._core.base import checks, rows
from jaxperm._core.base.protocols import Genomes, PyTree
from jaxperm._core.base.pytree import Module
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.indexing import as_int, positions
from jaxperm._core.primitives.ranking import argbest
from jaxperm._core.primitives.trees import where_rows
from jaxperm.algorithms._constraints import Costs
from jaxperm.algorithms._cooling import Cooling, excess, ordinary
from jaxperm.algorithms._guide import DRAWN, Guide, least_of_each
from jaxperm.algorithms._models import NAMES
from jaxperm.algorithms._parents import FEWEST_ROWS, Parents, slots_for
from jaxperm.algorithms._values import GeneValues
from jaxperm.algorithms._weights import Weights
from jaxperm.spaces import Permutation
from jaxperm.spaces._base import Aim, Move
from jaxperm.spaces._changes import MOVES, changed
from jaxperm.spaces._tree import gene_count, is_free, moved, moves, parts, words

_MODELLED = range(4, 301)  # the n for which the models' tables are worth keeping
_NARROW = 64  # the widest round that models guide
_DRAWN_IN_A_SPACE = 4
_TOLERANCE = 0.2  # the predicted harm, over the scale, that makes a move e times less likely
_EXPLORING = 0.1  # the share of moves whose kind is drawn without regard to its record
_MEMORY = np.inf, 1500  # the most evaluations over which a record fades: narrow, and wide
_FIRST, _LAST = 0.14, 0.004  # the temperature over the scale, for a budget of 2 n^2
_FROZEN = 0.07, 0.15  # the least temperature over the smallest change: narrow, and wide
_QUENCHED = 0.8  # the share of a cycle after which a search with real genes only descends
_LONGEST_REACH, _SHORTEST_REACH = 1.2, 0.12
# The prior shares of the kinds that a small budget does without, beside 1 for any other.
_FAR = {"swap": 1, "insertion": 2, "inversion": 0.7, "block move": 0.7}
_FAR |= {"two changes": 0.3, "exchange of values": 0.3}
_PER_PARENT = 1.5  # the evaluations that must be left for each parent, over n^2


class LearningState(NamedTuple):
    parents: Parents
    cooling: Cooling
    least: Array  # the smallest recent change of cost
    weights: Weights
    record: Array  # [2, kinds of move]: the sizes of the accepted changes, and the trials; fading
    kind: Array  # of each candidate that is out; the aimed kinds come after the others
    guide: Guide | GeneValues | None


def _drawn_kind(lots: Array, cumulative: Array) -> Array:
    """Unrolled, so that a GPU needs no kernel for the sum."""
    return sum((as_int(share < lots) for share in cumulative[:-1]), 0 * positions(lots))


class LearningAnnealer(Module):
    """An annealer that learns, from costs alone, which moves to try and how many of them add up.

    It is what `solve` runs on a cost function. Each generation is a round of `batch` moves. From a
    width of 4, it makes all the accepted moves that do not clash, by `jaxperm.spaces.merge`. From
    256, it keeps a parent for each 128 candidates while the budget allows, and aims some of each
    parent's moves at the others. A round is straight-line code on an accelerator.

    Up to a width of 64, models choose the moves. For one permutation of up to 300 items they are of
    adjacency, position and precedence. In any other space it learns which values suit each gene.

    Args:
        space: What a genome is: see `jaxperm.spaces`. A number is a permutation of so many items.
        evaluations: The length of the first cycle of cooling; by default, twice the square of the
            number of genes, and at least 30 rounds. Each later one is twice as long, up to
            `longest`.
        batch: The candidates in a generation.
        models: Whether to fit the models, which takes some microseconds for each evaluation.
        longest: The most evaluations in a cycle.
        merge: Whether to merge moves. On a CPU that takes longer than a round of a cheap cost.

    Examples:
        >>> learner, key = jp.LearningAnnealer(8, evaluations=300), jax.random.key(0)
        >>> search = jp.Search(learner, jp.problems.Haystack(range(8)))
        >>> state = search.init(key, jp.random_population(key, 1, 8))
        >>> int(jp.run(search, key, state, 300)[0].best_cost)
        0
    """

    _data, _static = ("space", "_first", "_longest"), ("_batch", "_has_models", "_merges")
    space: PyTree
    _first: Array
    _longest: Array
    _batch: int
    _has_models: bool
    _merges: bool

    def __init__(
        self,
        space: PyTree,
        *,
        evaluations: int | None = None,
        batch: int = 1,
        models: bool = True,
        longest: int | None = None,
        merge: bool = True,
    ) -> None:
        space = Permutation(int(space)) if isinstance(space, int | np.integer) else space
        self._set(space=space, _batch=checks.size("batch", batch, 1))
        first = (
            max(2 * self._genes**2, 500, 30 * batch)
            if evaluations is None
            else checks.size("evaluations", evaluations, 1)
        )
        most = 2**62 if longest is None else checks.size("longest", longest, 1)
        plan = (np.array(min(-(-x // batch), 2**30), np.int32) for x in (min(first, most), most))
        is_modelled = batch <= _NARROW and (not is_free(space) or self._genes in _MODELLED)
        self._set(
            _first=next(plan),
            _longest=next(plan),
            _has_models=checks.choice("models", models, False, True) and is_modelled,
            _merges=checks.choice("merge", merge, False, True) and batch >= FEWEST_ROWS,
        )

    @property
    def batch(self) -> int:
        """The number of candidates in a generation."""
        return self._batch

    @property
    def _genes(self) -> int:
        return gene_count(self.space)

    @property
    def _aims(self) -> bool:
        return slots_for(self._batch) > 1

    def _budget(self, state: LearningState) -> Array:
        return state.cooling.total.astype(jnp.float32) * self._batch

    def init(
        self, key: Array, population: Genomes, cost: Array, violation: Array | None = None
    ) -> LearningState:
        """Start from the best row; with several objectives, the best in the first."""
        costs = Costs(cost, violation)
        best = argbest(costs.ranked.reshape(len(cost), -1)[:, 0])
        parents = Parents.copies(population, costs, best, self._batch)
        guide: Guide | GeneValues | None = None
        if self._has_models and is_free(self.space):
            guide = Guide.blank(self._genes, self._batch)
        elif self._has_models:
            guide = GeneValues.blank(self._genes, len(moves(self.space)))
        return LearningState(
            parents,
            Cooling.planned(self._first),
            jnp.float32(1e30),
            Weights.blank(parents.cost),
            jnp.full((2, len(moves(self.space)) * (1 + self._aims)), 1e-3, jnp.float32),
            jnp.zeros(self._batch, jnp.int32),
            guide,
        )

    def _breadth(self, state: LearningState) -> Array:
        """From 0 for a budget of a few evaluations for each gene, to 1 for hundreds."""
        return 1 / (1 + (50 * self._genes / self._budget(state)) ** 2)

    def _shares(self, state: LearningState) -> Array:
        """The chance of each kind of move. A small budget keeps to the ranged ones."""
        kinds, breadth, (gain, tried) = moves(self.space), self._breadth(state), state.record
        names, part = [name.partition(" in ")[0] for _, name in kinds], [k for k, _ in kinds]
        own = [[name not in _FAR, _FAR.get(name, 0), 0] for name in names]
        aimed = [[0, 0, name in MOVES[:4]] for name in names] * self._aims
        near, far, towards = np.array(own + aimed, np.float32).T
        is_rival = np.equal.outer(*[part * (1 + self._aims)] * 2)
        prior = near + far * (0.02 + breadth) + jnp.where(state.parents.distinct > 1, towards, 0)
        prior /= is_rival.sum(axis=1, dtype=np.float32)
        rate = (gain + 10 * gain.sum() / tried.sum() + 1e-20) / (tried + 10)
        # One part's kinds are rivals, less so in a wide round. Parts complement each other.
        best = jnp.where(is_rival, rate[None], 0).max(axis=1)
        rivalry = 2 * breadth / (1 + (self._batch - 1) / 32)
        earned = prior * rate / rate.max() * (rate / best) ** rivalry
        return (1 - _EXPLORING) * earned / earned.sum() + _EXPLORING * prior / prior.sum()

    def ask(self, key: Array, state: LearningState) -> tuple[Genomes, LearningState]:
        """A move of a parent in each row, but for the rows that evaluate merged parents."""
        guide, parents, kinds = state.guide, state.parents, len(moves(self.space))
        drawn = DRAWN if isinstance(guide, Guide) else _DRAWN_IN_A_SPACE if guide else 1
        random = draw.stream(key, (self._batch * drawn,))
        lots = rows.at(random, slice(None, None, drawn)).fork(9)
        kind = draw.choose(_drawn_kind, lots.uniform(0), jnp.cumsum(self._shares(state)))
        reach = _LONGEST_REACH * (_SHORTEST_REACH / _LONGEST_REACH) ** state.cooling.progress**1.2
        move, x = (
            Move(jnp.repeat(kind % kinds, drawn), reach),
            parents.for_rows(parents.x, self._batch),
        )
        if isinstance(guide, Guide):
            guide = guide.chosen(random, x[0], move, self._breadth(state), state.cooling.scale)
            y = changed(x, guide.change)
        elif isinstance(guide, GeneValues):
            y = moved(self.space, random, parents.for_rows(parents.x, len(move.kind)), move)
            # With Gumbel noise, the least score is a draw from the softmax.
            harm = jnp.maximum(guide.predicted(words(parents.x), words(y)), 0)
            score = harm / _TOLERANCE + jnp.log(2.0**-25 - jnp.log1p(-random.fork(8).uniform(0)))
            is_same = (words(y) == words(parents.x)).all(axis=1)  # a repair may have undone a move
            y = rows.at(y, least_of_each(jnp.where(is_same, jnp.inf, score), drawn))
        else:
            own = positions(kind) & parents.distinct - 1
            other = own + 1 + lots.below(1, parents.distinct - 1) & parents.distinct - 1
            aim = Aim(parents.x, own, other, kind >= kinds) if self._aims else None
            y = moved(self.space, random, x, move._replace(aim=aim))
        y = where_rows(parents.is_parent(self._batch), x, y) if self._merges else y
        return y, state._replace(kind=kind, guide=guide)

    def _heat(self, state: LearningState) -> Array:
        """The temperature. It starts lower for a small budget, and for fewer rounds than genes."""
        cooling, budget, genes = state.cooling, self._budget(state), self._genes
        first = _FIRST * jnp.minimum((budget / (2 * genes**2)) ** 0.4, 4)
        first *= jnp.minimum(0.3 + 1.5 * self._breadth(state), 1)
        first /= 1 + genes * (self._batch - 1) / budget
        frozen = _FROZEN[self._aims] * state.least / cooling.scale
        last = jnp.maximum(jnp.minimum(_LAST, first), frozen)
        first = jnp.maximum(first, last)
        if any(part.dtype.kind == "f" for part in parts(self.space)):
            # A real gene settles only at a temperature of nearly zero.
            last = jnp.where(cooling.progress > _QUENCHED, 1e-9, last)
        return cooling.heat(first, last, state.weights.cooled(cooling.progress))

    def tell(
        self,
        key: Array,
        state: LearningState,
        candidates: Genomes,
        cost: Array,
        violation: Array | None = None,
    ) -> tuple[LearningState, None]:
        """Make the moves that Metropolis's rule accepts, and learn from them all."""
        parents, cooling, guide, size = state.parents, state.cooling, state.guide, len(cost)
        new = Costs(cost, violation)
        own = parents.own_cost(new) if self._merges else parents.cost
        old, is_move = parents.for_rows(own, size), ~parents.is_parent(size)
        if not is_free(self.space):
            is_move &= (words(candidates) != words(parents.for_rows(parents.x, size))).any(axis=1)
        patience = min(4 * self._genes**2 + 200, 2**30)  # several times the neighbours
        weights = state.weights.seen(old, new, cooling, patience)
        change, heat = weights.difference(old, new), self._heat(state)
        level, lots = weights.level(old), draw.stream(key, (size,)).uniform(0)
        score = excess(change, weights.widened(heat, old), lots)
        is_stuck = parents.for_rows(parents.rejected, size) > patience  # so it is made to move
        accepts = is_move & ((score <= 0) | is_stuck)
        score = jnp.where(accepts, jnp.clip(score, -1e38, 1e38), jnp.inf)
        if self._merges:
            slack = 2 * heat + 1e-6 * abs(weights.level(own).astype(jnp.float32))
            parents = parents.merged(
                self.space, key, candidates, new, score, weights.difference, slack
            )
        else:
            parents = parents.moved(candidates, new, score)

        found = ordinary(change, level, cooling)
        plain = found if violation is None else ordinary(weights.of_costs(old, new), level, cooling)
        is_typical = not isinstance(guide, Guide) or ~guide.is_guided | (cooling.number < 20)
        least = state.least * 1.002 ** min(size, 100)  # so that it is forgotten in time
        least = jnp.minimum(jnp.where(plain == 0, 1e30, abs(plain)), least).min()
        gain = jnp.minimum(abs(found) / cooling.scale, 4) * jnp.where(found > 0, 0.4, 1)
        is_kind = positions(state.record[0])[:, None] == state.kind[None]
        earned = [
            jnp.where(is_kind, x, 0).sum(axis=1)
            for x in (jnp.where(accepts, gain, 0), jnp.float32(1))
        ]
        fading = jnp.exp(-size / jnp.clip(0.08 * self._budget(state), 100, _MEMORY[self._aims]))
        record, cooling = fading * state.record + jnp.stack(earned), cooling.seen(plain, is_typical)
        if isinstance(guide, GeneValues):
            # A step to or from a penalty has no size, but it has a direction.
            sized = jnp.where(found == 0, 2 * jnp.sign(change), found / cooling.scale)
            guide = guide.taught(words(state.parents.x), words(candidates), state.kind, sized)
        elif guide is not None:
            counts = is_move & ((found != 0) | (abs(change) < cooling.scale))
            guide = guide.taught(state.parents.x[0], state.kind, found, counts, cooling.scale)

        cooling = cooling.later(self._longest)[0]
        left = (cooling.total - cooling.made).astype(jnp.float32) * size
        parents = parents.thinned(left / (_PER_PARENT * self._genes**2), weights.difference)
        return LearningState(parents, cooling, least, weights, record, state.kind, guide), None

    def paced(self, state: LearningState, made: ArrayLike, left: ArrayLike) -> LearningState:
        """The state with one cycle planned over so many generations before and after now."""
        return state._replace(cooling=state.cooling.paced(made, left))

    def report(self, state: LearningState) -> str:
        """What it has learnt, in words; nothing, if that is too little."""
        state = jax.tree.map(np.asarray, state)
        if state.record[1].sum() < 20:
            return ""
        tried = Counter[str]()
        for (_, name), number in zip(2 * moves(self.space), state.record[1].tolist()):
            tried[name.removeprefix("ranged ")] += number
        name, number = tried.most_common(1)[0]
        text = f"the move that paid best, {name}, had {number / tried.total():.0%} of the trials"
        if not isinstance(state.guide, Guide):
            return text
        skill = np.asarray(state.guide.models.skill)
        best = int(np.argmax(skill + 0.02 * (np.arange(4) == 0)))  # adjacency is the simpler
        if skill[best] < 0.2:
            return f"no model explains the changes; {text}"
        return f"{NAMES[best]} explains {skill[best]:.0%} of the changes; {text}"
