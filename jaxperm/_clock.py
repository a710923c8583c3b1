"""When the process started. It is imported before JAX, so that time limits include that import."""

import time

STARTED = time.monotonic() - time.process_time()
