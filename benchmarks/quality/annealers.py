"""`solve` on costs of which it sees only values, beside the searches that a user could write."""

import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from functools import partial, reduce
from itertools import combinations

import jax
import jax.numpy as jnp
import numpy as np

import jaxperm as jp
from benchmarks import report

SWAP, INSERTION, INVERSION = jp.mutation.swap, jp.mutation.insertion, jp.mutation.inversion


def plain(problem, move):
    return lambda x: problem.cost(x).astype(float), problem.n, move


def on_a_line(rows, columns):
    """The length of a shuffled grid's edges, with its nodes on a line."""
    grid = np.random.default_rng(0).permutation(rows * columns).reshape(rows, columns)
    ends = np.hstack([[g[1:].ravel(), g[:-1].ravel()] for g in (grid, grid.T)])
    return lambda x: abs(jnp.diff(jp.inverse(x)[ends], axis=0)).sum() * 1.0, grid.size, INSERTION


def pruning(rows, columns):
    """The weight that 2:4 sparsity drops from a matrix with its columns in this order."""
    random = np.random.default_rng(0)
    sizes = jnp.float32(
        abs(random.normal(size=(rows, columns)) * random.lognormal(0, 0.5, columns))
    )

    def dropped(x):
        four = [sizes.T[x[k::4]] for k in range(4)]
        return reduce(jnp.minimum, (a + b for a, b in combinations(four, 2))).sum()

    return dropped, columns, SWAP


def below_the_diagonal(path):
    matrix = jnp.float32(jp.io.read(path).matrix)
    return lambda x: jnp.tril(matrix[x][:, x], -1).sum(), len(matrix), INSERTION


def permutation_costs(data):
    """Each cost, its n, and the move that suits it. The search was designed on other instances."""
    read, shop = jp.io.read, jp.io.read(data / "flowshop/ta031.txt")
    jobs = np.float32((data / "tardiness/wt100.txt").read_text().split()).reshape(-1, 3, 100)[40]
    return {
        "tour, kroA100": plain(read(data / "tsplib/kroA100.tsp"), INVERSION),
        "one-way tour, ftv47": plain(read(data / "tsplib/ftv47.atsp"), INSERTION),
        "QAP, sko49": plain(read(data / "qaplib/sko49.dat"), SWAP),
        "makespan, ta051": plain(read(data / "flowshop/ta051.txt"), INSERTION),
        "flow time, ta031": plain(
            jp.problems.FlowShop(shop.times, objective="flowtime"), INSERTION
        ),
        "ordering, stabu70": below_the_diagonal(data / "lolib/N-stabu70"),
        "tardiness, wt100": plain(
            jp.problems.WeightedTardiness(jobs[0], weight=jobs[1], due=jobs[2]), SWAP
        ),
        "arrangement, 80": on_a_line(8, 10),
        "sparsity, 64": pruning(32, 64),
        "sparsity, 1,000": pruning(16, 1000),
    }


def annealed(cost, start, move, key, evaluations, heat, cooling):
    """The best cost of one chain, whose heat starts at a share of the mean change in 50 moves."""

    def step(k, state):
        x, old, best, mean = state
        own = jax.random.split(jax.random.fold_in(key, k))
        y = move(own[0], x)
        new, is_walking = cost(y), k <= 50
        now = heat * mean * cooling ** -((k - 51) / (evaluations - 52))
        accepts = is_walking | (new - old <= now * jax.random.exponential(own[1]))
        x, kept = jax.tree.map(partial(jnp.where, accepts), (y, new), (x, old))
        return x, kept, jnp.minimum(best, new), mean + is_walking * abs(new - old) / 50

    x = start(jax.random.fold_in(key, 0))
    return jax.lax.fori_loop(1, evaluations, step, (x, cost(x), cost(x), 0.0))[2]


def ratio(ours, theirs):
    """That of the means, and its standard error."""
    errors = [np.std(x, ddof=1) / len(x) ** 0.5 / abs(np.mean(x)) for x in (ours, theirs)]
    return np.mean(ours) / np.mean(theirs), float(np.hypot(*errors))


def at_budgets(options):
    budgets, seeds = (
        (2_000, 20_000, 200_000),
        (options.seeds, options.seeds, max(options.seeds // 3, 2)),
    )
    rows, found = [["Cost", *(f"{x:,}" for x in budgets)]], []
    for name, (cost, n, move) in permutation_costs(options.data).items():
        told = partial(
            annealed, cost, partial(jax.random.permutation, x=n), move, heat=0.2, cooling=300.0
        )
        told, own, keys = jax.jit(told), [], jax.random.split(jax.random.key(0), 8)
        for budget, count in zip(budgets, seeds):
            ours = [
                jp.solve(cost, n=n, evaluations=budget, seed=seed).cost for seed in range(count)
            ]
            own.append(ratio(ours, [float(told(key, budget)) for key in keys]))
        found.append([x for x, _ in own])
        rows.append([name, *(f"{x:.3f} ± {error:.3f}" for x, error in own)])
        report.log(*rows[-1])
    rows.append(["geometric mean", *(f"{x:.3f}" for x in np.exp(np.log(found).mean(axis=0)))])
    note = (
        "Our mean cost over that of an annealer that is told which move suits the cost, after so"
        f" many evaluations, with standard errors. We have {seeds[0]} seeds, or {seeds[2]} in the"
        " last column, and it has 8."
    )
    report.publish("annealer", rows, note)


def fat_rls(cost, n, budget, seed):
    """Santucci and Baioletti (2022): insertions of rested items, over a distance that shrinks."""
    random = np.random.default_rng(seed)
    x, moved = random.permutation(n), deque(maxlen=n - 1)
    least = cost(x)
    for share in np.clip(np.arange(1, budget) / budget, 0.01, 0.99):
        distance = max(round(n // 2 / (1 + (share / (1 - share)) ** 1.2)), 1)
        pairs = [(i, i + d) for i in range(n) for d in (-distance, distance) if 0 <= i + d < n]
        i, j = random.choice([pair for pair in pairs if x[pair[0]] not in moved])
        moved.append(x[i])
        y = np.insert(np.delete(x, i), j, x[i])
        x, least = (y, new) if (new := cost(y)) < least else (x, least)
    return least


def with_few(options):
    gaps, budgets, seeds = [], (100, 200, 400), range(options.seeds)
    for path in sorted((options.data / "few").iterdir()):
        problem = jp.io.read(path)
        whole = np.sum(problem.matrix) if isinstance(problem, jp.problems.LinearOrdering) else 0

        def cost(x, problem=problem, whole=whole):
            return problem.exact_cost(x) + int(whole)

        given = partial(jp.solve, jp.Cost(cost, on_host=True), n=problem.n)
        ours = [[given(evaluations=b, seed=seed).cost for seed in seeds] for b in budgets]
        found = np.array([ours, [[fat_rls(cost, problem.n, b, s) for s in seeds] for b in budgets]])
        gaps.append(found.mean(axis=2) / found.min() - 1)
        report.log(path.name, gaps[-1].round(3).tolist())
    rows = [
        [name, *(f"{x:.1%}" for x in own)]
        for name, own in zip(("solve", "FAT-RLS"), np.mean(gaps, 0))
    ]
    note = (
        f"The mean of {options.seeds} seeds above the best of any run, on two orderings, two QAPs"
    )
    note += " and two flow shops."
    report.publish("few", [["Evaluations", *map(str, budgets)], *rows], note)


def annealed_for(seconds, cost, n, move, seed):
    """The better of two chains, each on a core, that cool by the clock. Compiling counts."""
    end, at = time.perf_counter() + seconds, jnp.arange(n)

    def step(state, draw):
        (x, old, best), (i, j, allowance) = state, draw
        is_inside = (at - i) * (at - j) <= 0
        origins = {
            SWAP: jnp.where(at == i, j, jnp.where(at == j, i, at)),
            INSERTION: jnp.where(at == j, i, at + is_inside * jnp.sign(j - i)),
            INVERSION: jnp.where(is_inside, i + j - at, at),
        }
        new = cost(y := x[origins[move]])
        x, kept = (jnp.where(new - old <= allowance, *own) for own in ((y, x), (new, old)))
        return (x, kept, jnp.minimum(best, new)), abs(new - old)

    def draws(random, heat):
        i, j = random.integers(n, size=1000), random.integers(1, n, size=1000)
        return np.int32(i), np.int32((i + j) % n), np.float32(heat * random.exponential(size=1000))

    def chain(number):
        random = np.random.default_rng([seed, number])
        state = np.int32(random.permutation(n)), np.float32(np.inf), np.float32(np.inf)
        state, changes = steps(state, draws(random, np.inf))
        heat, began = 0.2 * np.mean(np.asarray(changes)[1:]), time.perf_counter()
        while (now := time.perf_counter()) < end:
            drawn = draws(random, heat * 300 ** -((now - began) / (end - began)))
            state = steps(jax.block_until_ready(state), drawn)[0]
        return float(state[2])

    steps = jax.jit(partial(jax.lax.scan, step))
    with ThreadPoolExecutor(2) as cores:
        return min(cores.map(chain, range(2)))


def in_ten_seconds(options):
    rows, found = [["Cost", "Ours / its"]], []
    for name, (cost, n, move) in permutation_costs(options.data).items():
        ours, theirs = [], []
        for seed in range(options.seeds):
            jax.clear_caches()
            ours.append(jp.solve(cost, n=n, time_limit=10, seed=seed).cost)
            theirs.append(annealed_for(10, cost, n, move, seed))
        found.append(ratio(ours, theirs))
        rows.append([name, "{:.3f} ± {:.3f}".format(*found[-1])])
        report.log(*rows[-1])
    rows.append(["geometric mean", f"{np.exp(np.log([x for x, _ in found]).mean()):.3f}"])
    note = (
        f"Our mean cost over that annealer's after 10 s, compiling included; {options.seeds} seeds."
    )
    report.publish("ten seconds", rows, note, report.machine())


def at_length(options):
    """The budget and the best known flow times are those of Ceberio et al. (2014)."""
    bases = [64803, 68062, 63162, 68226, 69392, 66841, 66258, 64359, 62981, 68898]
    gaps, seconds = [], []
    for k, base in enumerate(bases, 1):
        shop = jp.io.read(options.data / "flowshop/tai50_5.txt", instance=k, objective="flowtime")
        result = jp.solve(lambda x, shop=shop: shop.cost(x), n=50, evaluations=220_712_150)
        gaps.append(result.cost / base - 1)
        seconds.append(result.seconds)
        report.log(k, f"{gaps[-1]:.2%}", f"{result.seconds:.0f} s")
    rows = [
        ["Flow time, ta031 to ta040", "Above the best known"],
        ["solve", f"{np.mean(gaps):.2%}"],
    ]
    note = f"One run of 220,712,150 evaluations on each, which takes {np.mean(seconds):.0f} s."
    report.publish("long", rows, note, report.machine())


def main():
    parts = {"budgets": at_budgets, "few": with_few, "time": in_ten_seconds, "long": at_length}
    parser = report.arguments(__doc__, data=True)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--seeds", type=int, default=6)
    options = parser.parse_args()
    parts[options.part](options)


if __name__ == "__main__":
    main()
