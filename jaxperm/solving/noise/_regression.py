"""Pool noisy draws of different permutations in a linear model, and find the best under it.

Four models are fitted by ridge regression: the cost is linear in the items' positions, or a sum
over precedences, over placements or over edges. The marginal likelihood (MacKay 1992) picks the
model and its ridge. The models and the moves are in NumPy, so that a search that has reached its
time limit need not compile anything.
"""

from collections.abc import Callable, Iterator

import numpy as np

from jaxperm.problems._form import Form

_LARGEST = 800  # the side of a matrix that is decomposed
_TABLES_UP_TO = 100  # items
_EVIDENCE = 5  # the log Bayes factor that a model needs over pure noise
_TRIES, _MOVES = 256, 200
Features = Callable[[np.ndarray], np.ndarray]


def _models(n: int, k: int, kinds: np.ndarray) -> Iterator[Features]:
    def places(x: np.ndarray) -> np.ndarray:
        return np.minimum(np.argsort(x, axis=1), k).astype(np.float32)

    def table(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        found = np.zeros((len(second), n * n), np.float32)
        np.add.at(found, (np.arange(len(second))[:, None], first * n + second), 1)
        return found

    yield places
    if n <= _TABLES_UP_TO:
        a, b = np.triu_indices(n, 1)
        yield lambda x: np.sign((at := places(x))[:, a] - at[:, b])
        yield lambda x: table(np.arange(k), kinds[x[:, :k]])
        yield lambda x: table(own := kinds[x[:, :k]], np.roll(own, -1, axis=1))


def _fitted(features: Features, x: np.ndarray, y: np.ndarray) -> tuple[float, np.ndarray]:
    """The log Bayes factor over noise alone, and the weights."""
    is_wide = features(x[:1]).shape[1] > _LARGEST
    design, y = features(x[-_LARGEST * is_wide :]), y[-_LARGEST * is_wide :]
    design, y = design - design.mean(axis=0), ((y - y.mean()) / (y.std() or 1)).astype(np.float32)
    power, basis = np.linalg.eigh(np.float64(design @ design.T if is_wide else design.T @ design))
    is_real = power > 1e-5 * max(power[-1], 1e-9)
    power, basis = power[is_real], basis[:, is_real]
    along = basis.T @ y if is_wide else basis.T @ (design.T @ y) / np.sqrt(power)
    ridges = np.geomspace(1e-4, 1e4, 33)[:, None] * (power.mean() if len(power) else 1)
    left = np.maximum(1 - (along**2 * power / (power + ridges)).sum(axis=1) / len(y), 1e-9)
    evidence = -(len(y) * np.log(left) + np.log1p(power / ridges).sum(axis=1)) / 2
    shrunk = along / (power + ridges[evidence.argmax()])
    weights = design.T @ (basis @ shrunk) if is_wide else basis @ (shrunk * np.sqrt(power))
    return evidence.max(), weights


def modelled_best(form: Form, x: np.ndarray, scores: np.ndarray) -> list[np.ndarray]:
    """A local optimum `[1, n]` of the best model, in a list that is empty if none fits."""
    is_usable = (scores[:, 0] == 0) & np.isfinite(scores[:, 1])
    if form.is_declared or is_usable.sum() < 2 * form.n:
        return []
    x, y, random = x[is_usable], scores[is_usable, 1], np.random.default_rng(0)
    x = x if form.is_plain else np.array(list(map(form.permutation, x)))
    fits = [(*_fitted(f, x, y), f) for f in _models(form.n, form.k, form.kinds)]
    evidence, weights, features = max(fits, key=lambda fit: fit[0])
    if evidence < _EVIDENCE:
        return []
    near = x[-_TRIES:]
    for _ in range(_MOVES):
        best = near[np.argmin(features(near) @ weights)]
        i, j = random.integers(form.n, size=(2, _TRIES, 1))
        at, low, high = np.arange(form.n)[None], np.minimum(i, j), np.maximum(i, j)
        inside = (low <= at) & (at <= high)
        swap = np.where(at == i, j, np.where(at == j, i, at))
        insertion = np.where(at == j, i, np.where(inside, at + np.sign(j - i), at))
        moves = np.stack([swap, insertion, np.where(inside, low + high - at, at)])
        near = np.concatenate([best[None], best[moves[np.arange(_TRIES) % 3, np.arange(_TRIES)]]])
    return [form.genomes(best[None])]
