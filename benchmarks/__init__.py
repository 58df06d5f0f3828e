"""Measurements that take too long, or vary too much, to be tests. Run them through the Makefile."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
