import contextlib
import functools
import gc
import os
import shutil
import tempfile
from pathlib import Path

import jax
import pytest

import jaxperm as jp

TESTS = Path(__file__).parent
# The processes that tests start need the checkout too, which may not be installed.
_PATHS = [str(TESTS.parent), str(TESTS), *filter(None, [os.environ.get("PYTHONPATH")])]
os.environ["PYTHONPATH"] = os.pathsep.join(_PATHS)
_RESERVING = "XLA_PYTHON_CLIENT_PREALLOCATE"
os.environ[_RESERVING] = "false"  # pytest's workers share one GPU
jax.config.update("jax_num_cpu_devices", 4)
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")
# These three take a sixth off the time spent tracing.
jax.config.update("jax_traceback_in_locations_limit", 0)
jax.config.update("jax_include_full_tracebacks_in_locations", False)
gc.set_threshold(100_000, 50, 100)


def pytest_addoption(parser):
    parser.addoption("--as-shipped", action="store_true", help="leave XLA's flags as they are")
    parser.addoption("--mock-gpu", action="store_true", help="with a CPU that poses as one GPU")


def pytest_configure(config):
    """The quick mode. XLA's former code generator, which JAX has up to 0.10, compiles sooner."""
    if config.getoption("--mock-gpu"):
        import mock_gpu  # only now, since another JAX may lack the private modules that it uses

        mock_gpu.install()
        config.add_cleanup((stack := contextlib.ExitStack()).close)
        stack.enter_context(mock_gpu.in_another_order())
    if config.getoption("--as-shipped"):
        return
    if not hasattr(config, "workerinput"):
        flags = [os.environ.get("XLA_FLAGS", ""), "--xla_cpu_parallel_codegen_split_count=1"]
        flags += ["--xla_cpu_use_fusion_emitters=false"] * (jax.__version_info__ < (0, 11))
        os.environ["XLA_FLAGS"] = " ".join(flags).strip()
        folder = tempfile.mkdtemp(prefix="jaxperm-tests-")
        os.environ.setdefault("JAXPERM_TEST_PROGRAMS", folder)
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    # A program that several modules need is compiled once in a run.
    jax.config.update("jax_compilation_cache_dir", os.environ["JAXPERM_TEST_PROGRAMS"])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        sample = item.get_closest_marker("sampled")
        if sample and item.callspec.id not in sample.args:
            item.add_marker(pytest.mark.exhaustive)


@pytest.fixture(scope="session", autouse=True)
def _device():
    """Beside an accelerator, the host's CPU runs the scalar form and the processes of tests."""
    using_form = jp.using_form

    @contextlib.contextmanager
    def on_the_host(context):
        with context, jax.default_device("cpu"):
            yield

    @functools.wraps(using_form)
    def on_its_device(form):
        return on_the_host(using_form(form)) if form == "scalar" else using_form(form)

    with pytest.MonkeyPatch.context() as patch:
        if jax.default_backend() != "cpu":
            patch.setattr(jp, "using_form", on_its_device)
            patch.setenv("JAX_PLATFORMS", "cpu")
        patch.delenv(_RESERVING)  # JAX has read it
        yield


@pytest.fixture
def on_the_cpu():
    """For scalar loops, of which a GPU would launch every step."""
    with jax.default_device("cpu"):
        yield


def pytest_runtest_setup(item):
    if item.get_closest_marker("needs_cpu") and jax.default_backend() != "cpu":
        pytest.skip("it needs the CPU, with its four devices, as JAX's default")


@pytest.fixture(scope="session")
def data():
    """The published instances. If JAXPERM_DATA names a folder, it must be there."""
    if not (folder := os.environ.get("JAXPERM_DATA")):
        pytest.skip("set JAXPERM_DATA to the folder of published instances")
    assert Path(folder).is_dir(), f"JAXPERM_DATA is {folder}, which is no folder"
    return Path(folder).resolve()


@pytest.fixture
def save(tmp_path):
    """Write text or bytes to a file and return its path."""

    def write(content, name="input.txt"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture(scope="module", autouse=True)
def _compiling(request):
    """Compiling is most of the tests' time, so on a CPU only `as_shipped` modules optimise."""
    asked, is_marked = request.config.getoption, request.node.get_closest_marker("as_shipped")
    is_full = asked("--as-shipped") or is_marked or jax.default_backend() != "cpu"
    jax.config.update("jax_disable_most_optimizations", not is_full or asked("--mock-gpu"))
    yield
    jax.clear_caches()  # this frees memory maps, of which a process has a limited number
