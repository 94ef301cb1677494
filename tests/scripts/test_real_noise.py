import numpy as np
import pytest
from batch.jobs import TINY, field, read_rows
from PIL import Image
from scenes import scene
from scripts.benchmarks import real_noise

pytestmark = pytest.mark.slow


def test_the_table_of_pairs_sets_every_second_apart(tmp_path, capsys):
    for folder, sigma in (("clean", 0), ("noisy", 20)):
        (tmp_path / folder).mkdir()
        for seed in range(4):
            noise = sigma * np.random.default_rng(seed + 9).standard_normal((32, 32))
            np.save(tmp_path / folder / f"{seed}.npy", field(seed) + noise)
    pairs = ["--pairs", str(tmp_path / "noisy"), str(tmp_path / "clean")]
    assert real_noise.main([*pairs, "--output", str(tmp_path / "run"), *TINY]) == 0
    rows = read_rows(tmp_path / "run")
    mean = np.mean([float(rows[name]["psnr_noisy"]) for name in ("1.npy", "3.npy")])
    assert f"| The rest | 2 | {mean:.2f} |" in capsys.readouterr().out


def test_the_table_of_photographs_gives_the_worst_beside_the_mean(tmp_path, capsys):
    for seed in range(2):
        photo = (120 + 25 * scene(seed=seed)[0]).clip(0, 255).astype(np.uint8)
        Image.fromarray(photo).save(tmp_path / f"{seed}.png")
    assert real_noise.main(["--photos", str(tmp_path), "--sigma", "15", "--crop", "40"]) == 0
    first, second, both = (line.split(" | ") for line in capsys.readouterr().out.splitlines()[2:])
    gains = [float(each[2].split()[0]) for each in (first, second)]
    assert min(gains) > 3
    assert both[2].endswith(f"({min(gains):+.2f})")
    assert both[3] == "0%"
