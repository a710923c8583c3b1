"""Plots of a search: its convergence, its solution, and comparisons."""

import textwrap
from typing import Any, Protocol, runtime_checkable

import numpy as np

from jaxperm._core.base.intervals import half_width
from jaxperm._core.base.text import amount, plain
from jaxperm.plot._figures import LITERAL, axes, new_figure, shortened
from jaxperm.problems import (
    Problem,
)
from jaxperm.problems._family import family_part


def _cost_axis(ax: Any, label: str, unit: str = "") -> None:
    """Whole costs with separators, in place of an offset or a power of ten in the corner."""
    ax.yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}".replace("-", "−"))
    ax.set_ylabel(label + f" ({plain(unit)})" * bool(unit), **LITERAL)
    ax.set_xlabel("generation")
    ax.locator_params(axis="x", integer=True, nbins=6)


def convergence(history: Any, ax: Any = None, *, first: int = 0, unit: str = "") -> Any:
    """Plot the best and the mean cost of each generation.

    Args:
        history: The history of a run.
        ax: matplotlib axes to draw on; by default, a new figure's.
        first: The generation at which the history starts.
        unit: The cost's unit, for the axis label.

    Returns:
        The matplotlib figure.

    Examples:
        >>> key, ga = jax.random.key(0), jp.GA(jp.problems.Haystack(range(6)))
        >>> state = ga.init(key, jp.random_population(key, 32, 6))
        >>> state, history = jp.run(ga, key, state, 20)
        >>> figure = jp.plot.convergence(history)
    """
    ax, generation = axes(ax), first + 1 + np.arange(len(history.best_cost))
    ax.plot(generation, history.mean_cost, color="0.65", linewidth=0.8, label="population mean")
    ax.plot(generation, history.best_cost, color="C0", linewidth=2, label="best so far")
    _cost_axis(ax, "cost", unit)
    ax.legend(loc="upper right")
    return ax.figure


def front(cost: Any, ax: Any = None) -> Any:
    """Plot a front: two objectives as points, and more as a line for each solution.

    Args:
        cost: `[size, objectives]`; or a `Result`, or its `front`.
        ax: matplotlib axes to draw on; by default, a new figure's.

    Returns:
        The matplotlib figure.

    Examples:
        >>> figure = jp.plot.front([(1, 9), (3, 4), (8, 2)])
    """
    points = np.array([getattr(x, "cost", x) for x in getattr(cost, "front", cost)], np.float64)
    if points.ndim != 2 or points.shape[1] < 2:
        raise ValueError(f"a front needs two or more objectives, not shape {points.shape}")
    ax, names = axes(ax), [f"objective {k + 1}" for k in range(points.shape[1])]
    if len(names) == 2:
        ax.plot(*points.T, "o", markersize=4)
        ax.set(xlabel=names[0], ylabel=names[1])
        return ax.figure
    finite = np.ma.masked_invalid(points)
    low, high = finite.min(axis=0), finite.max(axis=0)
    ax.plot(((finite - low) / np.where(high > low, high - low, 1)).T, color="C0", alpha=0.4)
    ranges = [f"{name}\n{a:.4g} to {b:.4g}" for name, a, b in zip(names, low, high)]
    ax.set_xticks(range(len(names)), ranges)
    ax.set_yticks([0, 1], ["lowest", "highest"])
    return ax.figure


class _Comparison(Protocol):
    @property
    def curves(self) -> dict[str, np.ndarray]: ...

    def summary(self) -> list[dict[str, Any]]: ...


@runtime_checkable
class _Study(Protocol):
    def mean_ranks(self) -> dict[str, float]: ...

    def post_hoc(self) -> Any: ...


def _mean_ranks(study: _Study, ax: Any) -> Any:
    means, p_values = study.mean_ranks(), study.post_hoc()
    ranks, best = np.array(list(means.values())), next(iter(means))
    is_worse = np.array([p_values.get((best, name), 1) < 0.05 for name in means])
    for shown, color, label in (
        (~is_worse, "C0", "no clear difference"),
        (is_worse, "0.65", "worse, at p < 0.05"),
    ):
        ax.barh(np.flatnonzero(shown), ranks[shown], color=color, label=label)
    ax.set_yticks(range(len(means)), map(plain, means), **LITERAL)
    ax.set(xlabel="mean rank (lower is better)", ylim=(len(means) - 0.4, -0.6))
    ax.legend(loc="upper right")
    return ax.figure


def comparison(result: _Comparison | _Study, ax: Any = None) -> Any:
    """Plot each contender's mean best cost, with its 95% confidence band; or a study's mean ranks.

    Args:
        result: What `compare` returned.
        ax: matplotlib axes to draw on; by default, a new figure's.

    Returns:
        The matplotlib figure.

    Examples:
        >>> needle = jp.problems.Haystack(range(6))
        >>> result = jp.compare(jax.random.key(0), needle, ["cx"], seeds=2, generations=5)
        >>> figure = jp.plot.comparison(result)
    """
    if isinstance(result, _Study):
        return _mean_ranks(result, axes(ax))
    ax = axes(ax)
    for k, row in enumerate(result.summary()):
        curves = result.curves[row["name"]].astype(np.float64)
        mean, half, at = curves.mean(axis=0), half_width(curves), 1 + np.arange(curves.shape[1])
        ax.plot(at, mean, ("-", "--", ":")[k // 10 % 3], color=f"C{k}", label=plain(row["name"]))
        ax.fill_between(at, mean - half, mean + half, color=f"C{k}", alpha=0.2, linewidth=0)
    _cost_axis(ax, "best cost: mean and 95% interval")
    for text in ax.legend(loc="upper right").get_texts():
        text.set(**LITERAL)
    return ax.figure


def solution(problem: Problem, x: Any, ax: Any = None) -> Any:
    """Plot one solution: a tour, routes, a Gantt chart or a reordered matrix.

    Args:
        problem: The problem that the solution belongs to.
        x: One permutation `[n]`.
        ax: matplotlib axes to draw on; by default, a new figure's.

    Returns:
        The matplotlib figure.

    Examples:
        >>> tsp = jp.io.read("examples/towns.csv")
        >>> figure = jp.plot.solution(tsp, range(10))
    """
    ax, cost, x = axes(ax), problem.exact(x), np.asarray(problem.repair(x))
    family_part(problem, "draw")(ax, problem, x)
    name = shortened(plain(problem.name), 100) or type(problem).__name__
    title = f"{name}: cost {amount(cost, problem.unit)}"
    ax.set_title(title if len(title) <= 50 else textwrap.fill(title, 50), **LITERAL)
    return ax.figure


def result(problem: Problem, x: Any, history: Any, *, first: int = 0) -> Any:
    """Plot a search's convergence beside its solution.

    Args:
        problem: The problem that the solution belongs to.
        x: One permutation `[n]`.
        history: The history of a run.
        first: The generation at which the history starts.

    Returns:
        The matplotlib figure.

    Examples:
        >>> key, ga = jax.random.key(0), jp.GA(jp.problems.Haystack(range(6)))
        >>> state = ga.init(key, jp.random_population(key, 32, 6))
        >>> state, history = jp.run(ga, key, state, 20)
        >>> figure = jp.plot.result(ga.cost, state.best, history)
    """
    left, right = new_figure(12).subplots(1, 2, width_ratios=(2, 3))
    convergence(history, left, first=first, unit=problem.unit)
    return solution(problem, x, right)
