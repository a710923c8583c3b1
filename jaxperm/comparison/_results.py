"""What `compare` returns, and its statistics. SciPy is imported late, since that takes a second."""

import csv
import io
import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxperm._core.base import files
from jaxperm._core.base.intervals import half_width
from jaxperm._core.base.text import markdown


class Comparison(NamedTuple):
    """Each contender's best cost `[seeds, generations]`, and its exact final cost `[seeds]`.

    It prints as a table. The tests are those of a `Study`, with a ranking for each seed.
    """

    curves: dict[str, np.ndarray]
    final: dict[str, np.ndarray]

    def summary(self) -> list[dict[str, Any]]:
        """The name, mean, 95% confidence interval (low, high) and best; the best mean first."""
        rows = []
        for name, cost in self.final.items():
            mean = float(cost.mean())  # infinite, if a tour needs a missing road
            half = float(half_width(cost.astype(np.float64))) if np.isfinite(mean) else 0.0
            interval = {"low": mean - half, "high": mean + half}
            rows.append({"name": name, "mean": mean, **interval, "best": min(cost.tolist())})
        return sorted(rows, key=lambda row: row["mean"])

    def _study(self) -> "Study":
        return Study({"": self}, {name: {} for name in self.final}, {})

    def friedman(self) -> float:
        """The p-value of Friedman's test, that all are equally good; for two, of the sign test."""
        return self._study().friedman()

    def post_hoc(self) -> dict[tuple[str, str], float]:
        """For each pair, the better first, the p-value that they differ by chance: see `Study`."""
        return self._study().post_hoc()

    def __repr__(self) -> str:
        table, summary = [["Operator", "Mean cost", "95% interval", "Best"]], self.summary()
        for r in summary:
            interval = f"{r['low']:.7g} to {r['high']:.7g}"
            table.append([r["name"], f"{r['mean']:.7g}", interval, f"{r['best']:.10g}"])
        if len(summary) < 2:
            return markdown(table)
        p_values = {frozenset(pair): f"{p:.2g}" for pair, p in self.post_hoc().items()}
        table[0].append("p against the first")
        for row in table[1:]:
            row.append(p_values.get(frozenset([table[1][0], row[0]]), ""))
        return f"{markdown(table)}\n\n{self._study()._verdict()}"


@dataclass(frozen=True, repr=False)
class Study:
    """Contenders on several instances, each with every setting of a grid. It prints as a table.

    The statistics are those of Demšar (2006). On each instance the contenders are ranked by their
    mean final costs. With only one instance they are ranked for each seed instead.

    Attributes:
        comparisons: The `Comparison` on each instance, by its name.
        settings: For each label in them, the contender's name and its values from the grid.
        evaluations: For each label, those of one run.
    """

    comparisons: dict[str, Comparison]
    settings: dict[str, dict[str, Any]]
    evaluations: dict[str, int]

    def _ranks(self) -> np.ndarray:
        """`[instances or seeds, contenders]`, from 1. Ties share their mean, and NaN is worst."""
        from scipy import stats

        final = np.array([list(x.final.values()) for x in self.comparisons.values()], np.float64)
        cost = final.mean(axis=2) if len(final) > 1 else final[0].T
        return stats.rankdata(np.where(np.isnan(cost), np.inf, cost), axis=1)

    def mean_ranks(self) -> dict[str, float]:
        """Each contender's mean rank, the best first."""
        means = zip(self.settings, self._ranks().mean(axis=0).tolist())
        return dict(sorted(means, key=lambda pair: pair[1]))

    def friedman(self) -> float:
        """The p-value of Friedman's test, that all are equally good; for two, of the sign test."""
        from scipy import stats

        ranks = self._ranks()
        if (ranks == ranks[:, :1]).all():
            return 1.0
        if ranks.shape[1] == 2:
            wins, losses = (int((ranks[:, 0] == rank).sum()) for rank in (1, 2))
            return float(stats.binomtest(wins, wins + losses).pvalue)
        return float(stats.friedmanchisquare(*ranks.T).pvalue)

    def post_hoc(self) -> dict[tuple[str, str], float]:
        """For each pair, the better first, the p-value that their mean ranks differ by chance.

        It is the z-test after Friedman's, with Holm's correction for all the pairs (García and
        Herrera 2008).
        """
        from scipy import stats

        (count, k), means = self._ranks().shape, self.mean_ranks()
        pairs = list(itertools.combinations(means, 2))
        gaps = np.array([means[worse] - means[better] for better, worse in pairs])
        plain = 2 * stats.norm.sf(gaps / np.sqrt(k * (k + 1) / (6 * count)))
        order = np.argsort(plain, kind="stable")
        corrected = np.maximum.accumulate(plain[order] * np.arange(len(pairs), 0, -1)).clip(0, 1)
        return dict(zip(pairs, corrected[np.argsort(order)].tolist()))

    def runs(self) -> list[dict[str, Any]]:
        """A row for each run: its instance, contender, settings, seed, evaluations and cost."""
        return [
            {"instance": instance, **self.settings[label], "seed": seed}
            | {"evaluations": self.evaluations[label], "cost": cost}
            for instance, comparison in self.comparisons.items()
            for label, costs in comparison.final.items()
            for seed, cost in enumerate(costs.tolist())
        ]

    def save(self, path: files.PathLike) -> None:
        """Write `runs()` as CSV."""
        rows, text = self.runs(), io.StringIO()
        columns = max(rows, key=len) | dict.fromkeys(name for row in rows for name in row)
        writer = csv.DictWriter(text, list(columns), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
        files.write(path, text.getvalue().encode())

    def __repr__(self) -> str:
        means, p_values = self.mean_ranks(), self.post_hoc()
        best = next(iter(means))
        rows = [["Contender", "Mean rank", "p against the first"]]
        for name, rank in means.items():
            rows.append(
                [name, f"{rank:.2f}", f"{p_values[best, name]:.2g}" if name != best else ""]
            )
        return f"{markdown(rows)}\n\n{self._verdict()}"

    def _verdict(self) -> str:
        over = "instances" if len(self.comparisons) > 1 else "seeds"
        test = "The sign test" if len(self.settings) == 2 else "Friedman's test"
        return f"{test} over {len(self._ranks())} {over}: p = {self.friedman():.2g}"
