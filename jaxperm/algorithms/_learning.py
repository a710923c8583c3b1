"""The default search of a cost function: an annealer that learns which moves to try.

1. A kind of move is drawn by how much its accepted changes have recently achieved (probability
   matching; Thierens 2005). The ranged kinds shorten as the budget is spent, and items that have
   not moved lately move first, as in FAT-RLS (Santucci and Baioletti 2022).
2. Several such moves are drawn. For one free permutation, the model that has predicted best
   chooses among them: among more, the better it has predicted. In any other space, a move is less
   likely to be chosen if it gives a gene a value that has done worse than its present one.
3. The candidates are accepted by Metropolis's rule, and teach the models.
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
from jaxperm._core.primitives.indexing import as_int, count, lookup, positions
from jaxperm._core.primitives.ranking import argbest, highest, sortable
from jaxperm._core.primitives.trees import tree_where
from jaxperm.algorithms._cooling import Cooling, change_of
from jaxperm.algorithms._models import NAMES, Models, applying
from jaxperm.algorithms._values import GeneValues
from jaxperm.spaces import Permutation
from jaxperm.spaces._base import Move
from jaxperm.spaces._ordering import Change, changed, drawn_change
from jaxperm.spaces._tree import gene_count, is_free, moved, moves, parts, words

_MODELLED = range(4, 301)  # the n for which the models' tables are worth keeping
_DRAWN, _RIVALS = 16, 8  # moves for the model to choose from; items of which the stillest moves
_DRAWN_IN_A_SPACE = 4
_TOLERANCE = 0.2  # the predicted harm, over the scale, that makes a move e times less likely
_UNGUIDED = 0.12  # the share of candidates that no model chooses, and that measure the scale
_EXPLORING = 0.1  # the share of moves whose kind is drawn without regard to its record
_FIRST, _LAST = 0.14, 0.004  # the temperature over the scale, for a budget of 2 n^2
_QUENCHED = 0.8  # the share of a cycle after which a search with real genes only descends
_LONGEST_REACH, _SHORTEST_REACH = 1.2, 0.12
_FAR = {"swap": 1, "insertion": 2, "inversion": 0.7, "block move": 0.7}  # beside a ranged move
_RESTED = 2**20


class Guide(NamedTuple):
    """The models, and the changes that they chose for the candidates that are out."""

    models: Models
    rested: Array  # for each item, the evaluations since it last moved
    change: Change
    is_guided: Array

    def taught(self, x: Array, found: Array, scale: Array, applies: Array) -> "Guide":
        _, low, middle, high = self.change
        movers = lookup(x, jnp.where(2 * middle <= low + high + 1, low, high))
        has_moved = (positions(x)[None] == movers[:, None]).any(axis=0)
        rested = jnp.where(has_moved, 0, jnp.minimum(self.rested + len(found), _RESTED))
        return self._replace(
            models=self.models.taught(x, self.change, found, scale, applies), rested=rested
        )


class LearningState(NamedTuple):
    x: Genomes  # one row
    cost: Array
    cooling: Cooling
    record: Array  # [2, kinds of move]: the sizes of the accepted changes, and the trials; fading
    rejected: Array  # candidates since the last change
    kind: Array  # of the candidates that are out
    guide: Guide | GeneValues | None


def _least_of_each(score: Array, group: int) -> Array:
    return as_int(score.reshape(-1, group).argmin(axis=1)) + np.arange(
        0, len(score), group, dtype=np.int32
    )


class LearningAnnealer(Module):
    """An annealer that learns, from costs alone, which moves and which parts of a genome matter.

    It is what `solve` runs on a cost function. For one permutation of up to 300 items, it also fits
    models of adjacency, position and precedence, and lets the best of them choose each move. In
    any other space it learns which values suit each gene, and prefers moves towards those.

    Args:
        space: What a genome is: see `jaxperm.spaces`. A number is a permutation of so many items.
        evaluations: The length of the first cycle of cooling; by default, twice the square of the
            number of genes. Each later one is twice as long, up to `longest`.
        batch: The candidates in a generation. They are moves from one solution.
        models: Whether to fit the models, which takes some microseconds for each evaluation.
        longest: The most evaluations in a cycle.

    Examples:
        >>> learner, key = jp.LearningAnnealer(8, evaluations=300), jax.random.key(0)
        >>> search = jp.Search(learner, jp.problems.Haystack(range(8)))
        >>> state = search.init(key, jp.random_population(key, 1, 8))
        >>> int(jp.run(search, key, state, 300)[0].best_cost)
        0
    """

    _data, _static = ("space", "_first", "_longest"), ("_batch", "_has_models")
    space: PyTree
    _first: Array
    _longest: Array
    _batch: int
    _has_models: bool

    def __init__(
        self,
        space: PyTree,
        *,
        evaluations: int | None = None,
        batch: int = 1,
        models: bool = True,
        longest: int | None = None,
    ) -> None:
        space = Permutation(int(space)) if isinstance(space, int | np.integer) else space
        self._set(space=space, _batch=checks.size("batch", batch, 1))
        first = (
            max(2 * self._genes**2, 500)
            if evaluations is None
            else checks.size("evaluations", evaluations, 1)
        )
        most = 2**62 if longest is None else checks.size("longest", longest, 1)
        plan = (np.array(min(-(-x // batch), 2**30), np.int32) for x in (min(first, most), most))
        is_modelled = not is_free(space) or self._genes in _MODELLED
        self._set(
            _first=next(plan),
            _longest=next(plan),
            _has_models=checks.choice("models", models, False, True) and is_modelled,
        )

    @property
    def batch(self) -> int:
        """The number of candidates in a generation."""
        return self._batch

    @property
    def _genes(self) -> int:
        return gene_count(self.space)

    def _budget(self, state: LearningState) -> Array:
        return state.cooling.total.astype(jnp.float32) * self._batch

    def init(self, key: Array, population: Genomes, cost: Array) -> LearningState:
        """Start from the best row."""
        if cost.ndim != 1:
            raise ValueError("this search needs a single objective")
        best, none, kinds = argbest(cost), jnp.int32(0), len(moves(self.space))
        guide: Guide | GeneValues | None = None
        if self._has_models and not is_free(self.space):
            guide = GeneValues.blank(self._genes, kinds)
        elif self._has_models:
            change, n = Change(*jnp.zeros((4, self._batch), jnp.int32)), self._genes
            guide = Guide(
                Models.blank(n), jnp.full(n, _RESTED, jnp.int32), change, jnp.bool_(False)
            )
        record = jnp.full((2, kinds), 1e-3, jnp.float32)
        x, cooling = rows.at(population, best[None]), Cooling.planned(self._first)
        return LearningState(x, cost[best], cooling, record, none, none, guide)

    def _breadth(self, state: LearningState) -> Array:
        """From 0 for a budget of a few evaluations for each gene, to 1 for hundreds."""
        return 1 / (1 + (50 * self._genes / self._budget(state)) ** 2)

    def _shares(self, state: LearningState) -> Array:
        """The chance of each kind of move. A small budget keeps to the ranged ones."""
        kinds, breadth, (gain, tried) = moves(self.space), self._breadth(state), state.record
        far = np.array([_FAR.get(name.partition(" in ")[0], 0) for _, name in kinds], np.float32)
        in_part = np.array([Counter(k for k, _ in kinds)[part] for part, _ in kinds], np.float32)
        prior = jnp.where(far > 0, far * (0.02 + breadth), 1) / in_part
        rate = (gain + 10 * gain.sum() / tried.sum() + 1e-20) / (tried + 10)
        # Parts complement each other, so that none should starve. The moves of one part are rivals.
        earned = prior * (rate / rate.max()) ** (1 if kinds[-1][0] else 1 + 2 * breadth)
        return (1 - _EXPLORING) * earned / earned.sum() + _EXPLORING * prior / prior.sum()

    def ask(self, key: Array, state: LearningState) -> tuple[Genomes, LearningState]:
        """`batch` moves of one kind."""
        guide = state.guide
        drawn = _DRAWN if isinstance(guide, Guide) else _DRAWN_IN_A_SPACE if guide else 1
        random = draw.stream(key, (self._batch * drawn,))
        lots = draw.Stream(random.low[0], random.high[0]).fork(9)
        kind = count(jnp.cumsum(self._shares(state))[:-1] < lots.uniform(0))
        reach = _LONGEST_REACH * (_SHORTEST_REACH / _LONGEST_REACH) ** state.cooling.progress**1.2
        move, state = Move(jnp.full(random.low.shape, kind), reach), state._replace(kind=kind)
        if isinstance(guide, Guide):
            return self._guided(random, move, state, guide, lots.chance(1, _UNGUIDED))
        y = moved(self.space, random, rows.at(state.x, np.zeros(len(move.kind), int)), move)
        if guide is None:
            return y, state
        # With Gumbel noise, the least score is a draw from the softmax.
        harm = jnp.maximum(guide.predicted(words(state.x), words(y)), 0)
        score = harm / _TOLERANCE + jnp.log(2.0**-25 - jnp.log1p(-random.fork(8).uniform(0)))
        is_same = (words(y) == words(state.x)).all(axis=1)  # a repair may have undone a move
        return rows.at(y, _least_of_each(jnp.where(is_same, jnp.inf, score), drawn)), state

    def _guided(
        self,
        random: draw.Stream,
        move: Move,
        state: LearningState,
        guide: Guide,
        is_unguided: Array,
    ) -> tuple[Array, LearningState]:
        """For each candidate, the best of several moves by the most skilful model."""
        n, x = self._genes, state.x[0]
        rivals = random.below(random.along(_RIVALS) + 64, n)
        rested = lookup(guide.rested, lookup(x, rivals)) * n + rivals  # the stillest item moves
        is_rival = positions(rivals) < as_int(
            _RIVALS * (1 + (1 - self._breadth(state)) ** 4) / 2 + 0.5
        )
        rested = jnp.where(is_rival, rested, 0)
        change = draw.choose(
            drawn_change, random, move._replace(start=rested.max(axis=1) % n), n, n
        )
        skill = jnp.where(applying(state.kind), guide.models.skill, -1)
        width = jnp.where(is_unguided, 1, as_int(1 + 60 * jnp.maximum(skill.max(), 0)))
        score = guide.models.predicted(as_int(skill.argmax()), x, change)
        score += 2.5 * state.cooling.scale * jnp.exp(-rested.max(axis=1).astype(jnp.float32) / n**2)
        score = jnp.where(positions(score) % _DRAWN < width, score, jnp.inf)
        change = rows.at(change, _least_of_each(score, _DRAWN))
        y = changed(jnp.broadcast_to(x, (self._batch, n)), change)
        return y, state._replace(guide=guide._replace(change=change, is_guided=width > 1))

    def tell(
        self, key: Array, state: LearningState, candidates: Genomes, cost: Array
    ) -> tuple[LearningState, None]:
        """Move to the best candidate that Metropolis's rule accepts, and learn from them all."""
        cooling, budget, genes, guide = state.cooling, self._budget(state), self._genes, state.guide
        found, lots = change_of(state.cost, cost), draw.stream(key, cost.shape).uniform(0)
        first = _FIRST * jnp.minimum((budget / (2 * genes**2)) ** 0.4, 4)
        first *= jnp.minimum(0.3 + 1.5 * self._breadth(state), 1)
        last = jnp.minimum(_LAST, first)
        if any(part.dtype.kind == "f" for part in parts(self.space)):
            # A real gene settles only at a temperature of nearly zero.
            last = jnp.where(cooling.progress > _QUENCHED, 1e-9, last)
        accepts = cooling.accepts(state.cost, cost, lots, first, last)
        accepts |= state.rejected > min(4 * genes**2 + 200, 2**30)  # no neighbour will do: kick
        accepts &= (words(candidates) != words(state.x)).any(axis=1)
        worst = highest(sortable(cost).dtype)
        chosen = as_int(jnp.where(accepts, jnp.minimum(sortable(cost), worst - 1), worst).argmin())
        new = jax.tree.map(lambda x: lookup(x, chosen)[None], candidates), lookup(cost, chosen)
        x, now = tree_where(accepts.any(), new, (state.x, state.cost))

        is_typical = not isinstance(guide, Guide) or ~guide.is_guided | (cooling.number < 20)
        cooling = cooling.seen(found, is_typical)
        gain = jnp.minimum(abs(found) / cooling.scale, 4) * jnp.where(found > 0, 0.4, 1)
        earned = jnp.stack([jnp.where(accepts, gain, 0).sum(), jnp.float32(len(cost))])
        earned = jnp.where(positions(state.record) == state.kind, earned[:, None], 0)
        record = jnp.exp(-len(cost) / jnp.maximum(0.08 * budget, 100)) * state.record + earned
        if isinstance(guide, GeneValues):
            # A step to or from an infinite cost has no size, but it has a direction.
            sign = as_int(sortable(cost) > sortable(state.cost)) - as_int(cost < state.cost)
            change = jnp.where(found == 0, 2 * sign.astype(jnp.float32), found / cooling.scale)
            guide = guide.taught(words(state.x), words(candidates), state.kind, change)
        elif guide is not None:
            applies = applying(state.kind)[:, None] & ((found != 0) | (cost == state.cost))[None]
            guide = guide.taught(state.x[0], found, cooling.scale, applies)
        rejected = jnp.where(accepts.any(), 0, state.rejected + len(cost))
        return LearningState(
            x, now, cooling.later(self._longest)[0], record, rejected, state.kind, guide
        ), None

    def paced(self, state: LearningState, made: ArrayLike, left: ArrayLike) -> LearningState:
        """The state with one cycle planned over so many generations before and after now."""
        return state._replace(cooling=state.cooling.paced(made, left))

    def report(self, state: LearningState) -> str:
        """What it has learnt, in words; nothing, if that is too little."""
        state = jax.tree.map(np.asarray, state)
        if state.record[1].sum() < 20:
            return ""
        tried = Counter[str]()
        for (_, name), number in zip(moves(self.space), state.record[1].tolist()):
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
