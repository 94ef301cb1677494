"""The paper's experiments: `python -m scripts.reproduction`."""
