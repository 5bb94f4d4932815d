"""Sets up the workers' fork server, whose first import it is. Import it nowhere else."""

import gc
import os

from pipelines.engine.gc_pacing import RARE

gc.set_threshold(*RARE)
gc.disable()  # Imports leave no garbage. `warm_up` comes after them.
# Arrow's own allocator hands freed memory back at once; see `keep_freed_memory`.
os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
# Every task runs on one thread, and starting the others only takes time.
os.environ |= dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
