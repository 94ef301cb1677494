import gc
import os
from functools import cache

import pytest
import torch
from hypothesis import settings
from lightning_fabric.utilities import registry

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

# For the workers and the processes that tests start. They share the cores, so idle threads must not spin.
os.environ |= {"OPENBLAS_NUM_THREADS": "1", "OMP_WAIT_POLICY": "passive"}
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

# Each Trainer would search all installed packages for callbacks again.
registry.entry_points = cache(registry.entry_points)


def pytest_collection_finish():
    gc.freeze()  # or every full collection would go through all the libraries


_OF_FILES_AND_OPTIONS = (
    "batch",
    "formats",
    "releases",
    "scripts",
    "test_configs.py",
    "test_noise_options.py",
)


@pytest.fixture(autouse=True)
def _charts_only_where_they_are_the_point(request, monkeypatch):
    """They take most of a small job's time."""
    if {request.path.parent.name, request.path.name} & {*_OF_FILES_AND_OPTIONS}:
        monkeypatch.setattr("scs_lightning.reporting.charts.draw_charts", lambda *_: b"")


@pytest.fixture(autouse=True, scope="session")
def _one_thread_for_each_worker():
    if "PYTEST_XDIST_WORKER" in os.environ:
        torch.set_num_threads(1)
