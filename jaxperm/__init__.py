from jaxperm import crossover, mutation
from jaxperm.permutation import *

__version__ = "0.1.0"
