"""Solutions as reports and files. Importing a family's module registers it."""

from jaxperm.io.write import _assignment, _ordering, _routing, _shop, _tour  # noqa: F401
