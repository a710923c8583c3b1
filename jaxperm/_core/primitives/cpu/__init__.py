"""Scalar forms for a CPU, on which sorts and pointer doubling are the slowest way."""

from jaxperm._core.primitives.cpu import batches as batches
from jaxperm._core.primitives.cpu import branches as branches
from jaxperm._core.primitives.cpu import chains as chains
from jaxperm._core.primitives.cpu import compaction as compaction
from jaxperm._core.primitives.cpu import dominance as dominance
from jaxperm._core.primitives.cpu import draw as draw
from jaxperm._core.primitives.cpu import indexing as indexing
from jaxperm._core.primitives.cpu import mapping_ring as mapping_ring
from jaxperm._core.primitives.cpu import ordering as ordering
from jaxperm._core.primitives.cpu import ranking as ranking
from jaxperm._core.primitives.cpu import repairs as repairs
from jaxperm._core.primitives.cpu import shuffle as shuffle
from jaxperm._core.primitives.cpu import subsets as subsets
from jaxperm._core.primitives.cpu import totals as totals
from jaxperm._core.primitives.cpu import trails as trails
from jaxperm._core.primitives.cpu import trials as trials
from jaxperm._core.primitives.cpu import walks as walks
