"""Solutions as reports and files. Importing a family's module registers it."""

from jaxperm.io.write import _assignment as _assignment
from jaxperm.io.write import _ordering as _ordering
from jaxperm.io.write import _routing as _routing
from jaxperm.io.write import _shop as _shop
from jaxperm.io.write import _tour as _tour
