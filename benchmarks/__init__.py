"""Speed and accuracy measurements. Run one with `python3 run.py python -m benchmarks.NAME`."""

import os

# Before numpy loads: every figure is for one core.
for _variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
    os.environ[_variable] = "1"
