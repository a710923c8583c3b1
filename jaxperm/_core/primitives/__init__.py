"""What operators are written in. Each file has its contracts and their plain parallel forms.

`cpu/` and `tpu/` hold tuned forms under the same file names. Importing them registers them.
"""

from jaxperm._core.primitives import cpu as cpu
from jaxperm._core.primitives import tpu as tpu
