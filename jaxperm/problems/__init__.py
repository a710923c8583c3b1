"""Problems: pytrees that are called on permutations `[..., n]` and give costs `[...]`."""

from jaxperm.problems._base import Problem
from jaxperm.problems.assignment._qap import QAP
from jaxperm.problems.ordering._haystack import Haystack
from jaxperm.problems.ordering._linear_ordering import LinearOrdering
from jaxperm.problems.ordering._sop import SOP
from jaxperm.problems.routing._vrp import VRP
from jaxperm.problems.shop._flow_shop import FlowShop
from jaxperm.problems.shop._job_shop import JobShop
from jaxperm.problems.shop._tardiness import WeightedTardiness
from jaxperm.problems.tour._tsp import TSP

__all__ = [
    "FlowShop",
    "Haystack",
    "JobShop",
    "LinearOrdering",
    "Problem",
    "QAP",
    "SOP",
    "TSP",
    "VRP",
    "WeightedTardiness",
]
