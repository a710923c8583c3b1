"""Say what a genome is, and every operator keeps it so.

A space is one of these kinds, or any dict, tuple or other pytree of them. A genome is the same
pytree of arrays, and a population has a leading axis on each. Two genomes are duplicates if their
arrays are equal. A space's own arrays are data, so it can be stacked and vmapped.
"""

from jaxperm.spaces._companions import Bits, Integers, Reals
from jaxperm.spaces._merging import merge
from jaxperm.spaces._multiset import Multiset
from jaxperm.spaces._operators import crossover, mutation
from jaxperm.spaces._permutation import Permutation
from jaxperm.spaces._subset import Subset
from jaxperm.spaces._tree import contains, sample

__all__ = ["Bits", "Integers", "Multiset", "Permutation", "Reals", "Subset"]
__all__ += ["contains", "crossover", "merge", "mutation", "sample"]
