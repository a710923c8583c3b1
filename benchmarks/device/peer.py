"""The stage `peer`: the CUDA kernels of peer.cu compile for an H100, and make our children.

CuPy launches them on a GPU. Where the default device is a CPU, simulator.cpp runs them instead.
"""

import ctypes
import importlib.util
import itertools
import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np

import jaxperm as jp
from benchmarks.device.measuring import label, require_equal
from benchmarks.device.workers import Skipped
from tests import calls

NAMES = "pmx", "ox", "cx", "er"
_SOURCE = Path(__file__).with_name("peer.cu")
_MOST_SIMULATED = 10_000  # genes
_TIES = np.uint8(list(itertools.permutations(range(4)))) @ np.uint8([1, 4, 16, 64])


def _threads(n):
    """Whole warps, with up to four genes for each thread."""
    return 32 * -(-n // 128)


def _options(n):
    return f"-DN={n}", f"-DTHREADS={_threads(n)}"


def _build(compiler, *words):
    if not shutil.which(compiler):
        raise Skipped(f"{compiler} is not installed")
    done = subprocess.run([compiler, *words], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{compiler} failed\n{done.stderr}")


def _on_gpu(name, grid, arrays):
    """A function that launches the kernel, and one that fetches its children."""
    if not importlib.util.find_spec("cupy"):
        raise Skipped("CuPy is not installed")
    import cupy

    (pairs, n), arrays = arrays[0].shape, [cupy.asarray(x) for x in arrays]
    kernel = cupy.RawKernel(_SOURCE.read_text(encoding="utf-8"), name, _options(n))
    given = grid[:1], grid[1:], (*arrays, np.int32(pairs))
    pending = SimpleNamespace(block_until_ready=cupy.cuda.Device().synchronize)

    def launch():
        kernel(*given)
        return pending

    return launch, lambda: [x.get() for x in arrays[2:4]]


def _simulated(name, grid, arrays):
    pairs, n = arrays[0].shape
    if pairs * n > _MOST_SIMULATED:
        raise Skipped("there is no GPU")
    with tempfile.TemporaryDirectory() as folder:
        source, built = _SOURCE.with_name("simulator.cpp"), f"{folder}/peer.so"
        _build(
            "g++", "-std=c++20", "-shared", "-fPIC", "-pthread", *_options(n), source, "-o", built
        )
        library = ctypes.CDLL(built)

    def launch():
        pointers = (ctypes.c_void_p * len(arrays))(*(x.ctypes.data for x in arrays))
        library.launch(getattr(library, name), *grid, pointers, pairs)

    return launch, lambda: arrays[2:4]


def _choices(name, pairs, n):
    """Those for our operator, and the kernel's two arrays. They are drawn as ours are."""
    random = np.random.default_rng(3)
    if name == "er":
        jumps, ties = calls.random_rows(pairs, n, 3), random.integers(0, 24, (pairs, 2, n), "uint8")
        return (jumps, ties), (jumps, _TIES[ties])
    one, other = (random.integers(0, bound, pairs, np.int32) for bound in (n + 1, n))
    if name == "cx":
        return (other,), (other, other)
    other += other >= one
    return ((np.minimum(one, other), np.maximum(one, other)),) * 2


def checked(name, shape):
    """A function that launches the kernel, whose children have been found to be ours."""
    pairs, n = shape
    parents = [calls.random_rows(pairs, n, seed) for seed in (1, 2)]
    (for_ours, choices), blank = _choices(name, pairs, n), np.full((2, pairs, n), -1, np.int32)
    grid = (-(-pairs // 32), 32) if name == "er" else (pairs, _threads(n))
    runner = _simulated if jax.default_backend() == "cpu" else _on_gpu
    launch, children = runner(
        name, grid, [np.ascontiguousarray(x) for x in (*parents, *blank, *choices)]
    )
    launch()
    with jax.default_device("cpu"), jp.using_form("auto"):
        ours = getattr(jp.crossover, f"{name}_at")(*parents, *for_ours)
    require_equal(children(), ours, "the peer's children and ours")
    return launch


def makes_our_children(name, shape):
    checked(name, shape)
    return {}


def compiles():
    with tempfile.TemporaryDirectory() as folder:
        _build("nvcc", "-arch=sm_90", "-cubin", *_options(1000), _SOURCE, "-o", f"{folder}/cubin")
    return {}


def jobs(sizes):
    """At n = 4 nearly every case occurs. At n = 131 a block has two warps, and idle threads."""
    found = {"it compiles for sm_90": compiles}
    for name, shape in itertools.product(NAMES, [(200, 4), (35, 131)]):
        found[label(name, shape)] = partial(makes_our_children, name, shape)
    return found
