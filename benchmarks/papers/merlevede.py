"""Merlevede and Troein (2020): trials and trivial children against the number of swaps."""

import jax
import numpy as np

import jaxperm as jp
from benchmarks import report
from tests.relatives import relatives, trivial


def main():
    options = report.arguments(__doc__, quick=True).parse_args()
    n, pairs = (100, 100) if options.quick else (1000, 1000)
    rows = [["Swaps", "Directed: trials", "trivial", "Undirected: trials", "trivial"]]
    shares = (0.032, 0.064, 0.128, 0.2, 0.266, 0.35, 0.589, 1, 2)
    rng, key, exhausted = np.random.default_rng(0), jax.random.key(0), 0
    for swaps in [*sorted({2, 4, 8, *(round(n * share) for share in shares)}), None]:
        a, b = relatives(rng, pairs, n, swaps)
        rows.append([swaps or "unrelated"])
        for directed, operator in (
            (True, jp.crossover.perfect_edge),
            (False, jp.crossover.undirected_edge),
        ):
            c1, c2, trials = operator(key, a, b, return_trials=True)
            share = trivial(np.stack([c1, c2]), a, b, directed).mean()
            rows[-1] += [f"{np.asarray(trials.used).mean():.1f}", f"{share:.3f}"]
            exhausted += int(trials.exhausted.sum())
    note = f"n = {n}, {2 * pairs:,} children a cell. The budget ran out for {exhausted}."
    report.publish("merlevede", rows, note)


if __name__ == "__main__":
    main()
