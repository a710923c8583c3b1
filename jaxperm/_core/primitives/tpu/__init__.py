"""Forms for a TPU, whose slowest operation is to index single elements."""

from jaxperm._core.primitives.tpu import chains as chains
from jaxperm._core.primitives.tpu import compaction as compaction
from jaxperm._core.primitives.tpu import indexing as indexing
from jaxperm._core.primitives.tpu import ranking as ranking
