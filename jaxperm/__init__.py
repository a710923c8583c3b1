from jaxperm import compose, crossover, distance, local_search, mutation, problems, selection
from jaxperm.ga import *
from jaxperm.labels import Labels
from jaxperm.permutation import *

__version__ = "0.1.0"
