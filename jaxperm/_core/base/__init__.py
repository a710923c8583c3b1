"""Checks, text, pytrees and the `operator` decorator. No array tricks."""
