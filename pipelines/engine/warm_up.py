"""Does once, in the fork server, what each worker would do first. Import it nowhere else."""

import gc

from pipelines.engine.provenance import code_version
from stratify.core.jit import load_numba

gc.freeze()  # What was imported stays for good, so no collection need look at it.
gc.enable()
code_version()
load_numba()
