"""LOLIB publishes a linear ordering's sum, which is minus its cost."""

import operator

from jaxperm.problems import LinearOrdering
from jaxperm.problems._family import register_family

register_family(LinearOrdering, score=("the sum above the diagonal", operator.neg))
