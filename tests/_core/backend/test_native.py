"""The two attributes on which the CPU's searches rest."""

import re
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxperm as jp
from jaxperm._core.backend import loops, native

pytestmark = [pytest.mark.as_shipped, pytest.mark.needs_cpu]
TABLE = np.random.default_rng(0).permutation(4096).astype(np.int32)


def chase(table):
    return jax.lax.while_loop(
        lambda s: s[0] != 0, lambda s: (table[s[0]], s[1] + table), (table[0], table)
    )[1]


def test_a_marked_loop_is_one_kernel():
    marked = jax.jit(lambda table: native.native(chase, table)).lower(TABLE).compile()
    assert native.is_one_call(marked) and (marked(TABLE) == chase(jnp.asarray(TABLE))).all()


def test_ignored_marks_give_the_same_result_and_one_warning(monkeypatch):
    monkeypatch.setattr(native, "_MARKS", {"unknown": "true"})
    native._warn_if_ignored.cache_clear()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = [jax.jit(lambda table: native.native(chase, table))(TABLE) for _ in range(2)]
    needs_marks = not native.is_one_call(jax.jit(chase).lower(TABLE).compile())  # 0.12 does not
    assert sum("far slower" in str(warning.message) for warning in caught) == needs_marks
    assert (found[1] == chase(jnp.asarray(TABLE))).all()
    native._warn_if_ignored.cache_clear()


def test_constant_arguments_do_not_abort_the_compiler():
    def constant():
        return native.native(
            lambda table, scale: scale * chase(table), jnp.zeros(8, "int32"), np.int32(2)
        )

    assert not jax.jit(constant)().any()


@pytest.mark.parametrize("size", [3, 100])
def test_a_marked_body_is_never_the_root_of_its_loop(size):
    """XLA would take the counter for a constant. The program is run only if that cannot happen."""
    with jp.using_form("scalar"):
        program = jax.jit(lambda x: loops.repeat(5, lambda i, x: 2 * x + i, x))
        x = np.zeros(size, np.int32)
        program = program.lower(x).compile()
    text = program.as_text()
    for name in re.findall(r"body=%([\w.-]+)", text):
        body = text.partition(f"\n%{name} (")[2].partition("\n}")[0]
        assert re.search(r"ROOT .*? ([a-z][a-z-]*)\(", body)[1] == "tuple"
    assert program(x).tolist() == [26] * size
