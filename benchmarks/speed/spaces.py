"""What a space adds to the time of a crossover."""

from functools import partial

import jax
import numpy as np

import jaxperm as jp
from benchmarks import report
from jaxperm.spaces import Multiset, Permutation


def spaces(n):
    random = np.random.default_rng(0)
    order, mask = random.permutation(n), random.random((n, n)) < 0.08
    mask[range(n), order] = True
    return {
        "a tenth pinned": Permutation(n, pinned={i: int(order[i]) for i in range(0, n, 10)}),
        "2n precedences": Permutation(
            n, before=order[np.sort([random.choice(n, 2, False) for _ in range(2 * n)])]
        ),
        "8% allowed": Permutation(n, allowed=mask),
        "k = n / 2": Permutation(n, k=n // 2),
        "multiset of tens": Multiset([10] * (n // 10)),
    }


RESTRICTIONS = ["pins", "precedences", "a chain", "allowed", "k", "repeats"]


def restricted(n):
    """Those spaces and one long chain, by the names of their restrictions."""
    pins, precedences, *others = spaces(n).values()
    chain = Permutation(n, before=[(k, k + 1) for k in range(n // 2)])
    return dict(zip(RESTRICTIONS, [pins, precedences, chain, *others]))


def main():
    report.arguments(__doc__).parse_args()
    key, found = jax.random.key(0), {}
    for pairs, n in ((4096, 100), (1024, 1000)):
        free = [jp.random_population(own, pairs, n) for own in jax.random.split(key)]
        for name, space in spaces(n).items():
            parents = [space.sample(own, pairs) for own in jax.random.split(key)]
            for cross in (jp.crossover.ox, jp.crossover.pmx):
                within = partial(jp.spaces.crossover(space, cross), key, *parents)
                took = report.race({"alone": partial(cross, key, *free), "within": within})
                found.setdefault(name, []).append(f"{took['within'] / took['alone']:.1f}")
            report.log(name, *found[name])
    heading = [
        "Space",
        *(f"`{x}`, {size}" for size in ("4,096 x 100", "1,024 x 1,000") for x in ("ox", "pmx")),
    ]
    note = "The time of a crossover in a space, over its time alone, for so many pairs of n items."
    report.publish(
        "spaces", [heading, *([k, *v] for k, v in found.items())], note, report.machine()
    )


if __name__ == "__main__":
    main()
