"""The Python manual's examples run as printed."""

import re
from pathlib import Path

import pytest
from scenes import rms, scene

import scs_lightning as scs

MANUAL = Path(__file__).parents[2] / "docs" / "python.md"


@pytest.mark.filterwarnings("ignore:`max_epochs` was not set")
def test_the_examples_of_the_python_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    clean, noisy = (50 * image for image in scene())
    names = {"y": noisy, "clean": clean}
    for block in re.findall(r"```python\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.DOTALL):
        exec(block, names)
        assert rms(names["result"].signal - clean) < rms(noisy - clean)
    assert (tmp_path / "result.png").stat().st_size > 10_000
    assert issubclass(names["Laplace"], scs.Noise)
