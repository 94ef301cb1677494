"""From the arguments to the command that they name."""

from ..batch.process import job_process
from .images import Fit, Predict, Statistics
from .training import Train


def run(name: str, arguments: list[str]) -> int:
    """Run `scs` with these arguments and return its exit status."""
    with job_process():
        return {each.name: each for each in (Fit, Predict, Statistics, Train)}[name](arguments).work()
