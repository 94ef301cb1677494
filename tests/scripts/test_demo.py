import csv

import pytest
from PIL import Image
from scripts.examples import demo

pytestmark = pytest.mark.slow


def test_the_demo_leaves_a_figure_and_smaller_errors(tmp_path):
    demo.main(["--output", str(tmp_path), "--size", "64"])
    assert Image.open(tmp_path / "demo.png").size == (1400, 1300)
    with (tmp_path / "errors.csv").open(encoding="utf-8") as file:
        rows = {row["measure"]: (float(row["before"]), float(row["after"])) for row in csv.DictReader(file)}
    assert rows["PSNR of denoised (dB)"][1] > rows["PSNR of denoised (dB)"][0] + 5
    assert rows["relative error of S11"][1] < 0.5 * rows["relative error of S11"][0]
