"""The order of imports, and what importing does."""

import ast
import graphlib
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import jaxperm as jp

PACKAGE = Path(__file__).parent.parent / "jaxperm"
LAYERS = (
    "_startup _core.base _core.backend _core.primitives _core.families _core permutation labels"
    " blocks crossover mutation selection pareto distance sample compose catalogue spaces"
    " checking problems local_search algorithms recipes io plot solving comparison"
    " __init__ cli __main__"
)


def layer_of(parts):
    is_in_core = parts[0] == "_core" and parts[1:2] not in ((), ("__init__",))
    return ".".join(parts[: 1 + is_in_core])


def test_imports_point_one_way():
    """The one exception is that `jaxperm.io` also offers the functions for checkpoints."""
    layers = LAYERS.split()
    for path in PACKAGE.rglob("*.py"):
        own = layers.index(layer_of(path.relative_to(PACKAGE).with_suffix("").parts))
        for node in _tree(path):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("jaxperm"):
                for name in node.names:
                    used = layer_of((*node.module.split(".")[1:], name.name))
                    is_offered = path == PACKAGE / "io/__init__.py" and "checkpoints" in node.module
                    assert layers.index(used) <= own or is_offered, (path, used)


def test_no_test_imports_a_benchmark():
    for path in Path(__file__).parent.rglob("*.py"):
        assert not re.search(r"(?m)^ *(from|import) benchmarks", path.read_text("utf-8")), path


def test_no_algorithm_has_a_thread_a_clock_or_a_file():
    for path in (PACKAGE / "algorithms").glob("*.py"):
        text = path.read_text(encoding="utf-8")
        assert not re.search(r"import (threading|time|os)\b|backend\.cores|base\.files", text), path


def test_no_import_cycle():
    """Imports inside functions count too."""
    names = {
        ".".join(p.relative_to(PACKAGE.parent).with_suffix("").parts): p
        for p in PACKAGE.rglob("*.py")
    }
    names = {name.removesuffix(".__init__"): path for name, path in names.items()}
    graph = defaultdict(set)
    for name, path in names.items():
        for node in _tree(path):
            if isinstance(node, ast.ImportFrom) and node.module in names:
                parts = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[name] |= {part if part in names else node.module for part in parts} - {name}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) > 100


def test_workarounds_stay_in_the_backend_and_the_tuned_forms():
    tuned = [PACKAGE / "_core/primitives" / platform for platform in ("cpu", "tpu")]
    workaround = r"backend\.fusion|primitives\.[ct]pu|optimization_barrier|platform_dependent"
    for path in PACKAGE.rglob("*.py"):
        if path.parent in tuned:
            assert (path.parent.parent / path.name).exists(), path
        elif path.parent.name != "backend" and path.name != "cpu.py":
            assert not re.search(workaround, path.read_text(encoding="utf-8")), path


def test_only_public_jax():
    """The exceptions are JAX's documented calls for `native.py`'s marks, and for x64 in 0.7."""
    for path in PACKAGE.rglob("*.py"):
        text = path.read_text(encoding="utf-8")
        if path.name == "native.py":
            text = text.replace("from jax.experimental import xla_metadata\n", "")
        if path.name == "versions.py":
            text = text.replace("else jax.experimental).enable_x64", "")
        assert not re.search(r"jax\._(?!_version_(info_)?_)|jax\.experimental|_callback", text), (
            path
        )


def test_importing_changes_no_setting_and_starts_no_backend():
    code = """
import sys, jax
before = dict(jax.config.values)
import jaxperm, jaxperm.cli
assert before == {name: jax.config.values[name] for name in before}
assert not {"matplotlib", "optax", "flax"} & set(sys.modules)
jax.config.update("jax_num_cpu_devices", 3)  # refused once a backend has started
print(jax.device_count("cpu"))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "3\n"


def _tree(path):
    return ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def test_solving_names_no_problem_and_no_algorithm():
    concrete = {"GA", "EAX", "HGS", "Chain", *jp.problems.__all__} - {"Problem"}
    for path in (PACKAGE / "solving").rglob("*.py"):
        names = {getattr(node, key, None) for node in _tree(path) for key in ("id", "attr", "name")}
        assert not names & concrete, path


def test_no_layer_reads_the_private_attributes_of_another():
    """A layer may use those that it defines, and those of the base classes in `_core/base`."""
    defined, used = defaultdict(set), defaultdict(set)
    for path in PACKAGE.rglob("*.py"):
        layer = layer_of(path.relative_to(PACKAGE).with_suffix("").parts)
        for node in _tree(path):
            defined[layer] |= {getattr(node, key, None) for key in ("name", "arg", "id")}
            if isinstance(node, ast.Attribute) and re.match("_[a-z]", node.attr):
                is_stored = isinstance(node.ctx, ast.Store)
                (defined if is_stored else used)[layer].add(node.attr)
    for layer, names in used.items():
        foreign = names - defined[layer] - defined["_core.base"]
        assert foreign <= {"_asdict", "_fields", "_make", "_exit"}, layer
