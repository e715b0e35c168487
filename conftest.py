"""Settings shared by the tests and by the examples in docstrings and docs."""

import os

from hypothesis import HealthCheck, settings

# The matrices are small, and test processes run side by side: BLAS threads only get in the way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
