"""Run each from the top of the repository, as `python -m scripts.examples.demo`."""
