"""The manual's examples run as printed."""

import re
from pathlib import Path

import numpy as np
import pytest
from scenes import rms, scene

import scs_lightning as scs
from scs_lightning.__main__ import main

DOCS = Path(__file__).parents[1] / "docs"


@pytest.mark.filterwarnings("ignore:`max_epochs` was not set")
def test_the_examples_of_the_python_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    clean, noisy = (50 * image for image in scene())
    names = {"y": noisy, "clean": clean}
    for block in re.findall(
        r"```python\n(.*?)```", (DOCS / "python.md").read_text(encoding="utf-8"), re.DOTALL
    ):
        exec(block, names)
        assert rms(names["result"].signal - clean) < rms(noisy - clean)
    assert (tmp_path / "result.png").stat().st_size > 10_000
    assert issubclass(names["Laplace"], scs.Noise)


def test_the_design_pages_noise_needs_no_edit_to_the_package(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (DOCS / "design.md").read_text(encoding="utf-8")
    Path("my_noise.py").write_text(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[0])
    clean = scene()[0]
    noisy = clean + np.random.default_rng(0).uniform(-1, 1, clean.shape)
    np.save("map.npy", noisy)
    (command,) = re.findall(r"^scs (fit .*)", page, re.MULTILINE)
    assert main([*command.split(), "--model.method.training_steps", "60"]) == 0
    assert rms(np.load("run/signal/map.npy") - clean) < 0.75 * rms(noisy - clean)
