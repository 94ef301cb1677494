import os

import pytest
import torch
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _one_thread_for_each_worker():
    if "PYTEST_XDIST_WORKER" in os.environ:
        torch.set_num_threads(1)
