"""Choosing a form, the scalar-loop language and every workaround for XLA or a JAX version."""
