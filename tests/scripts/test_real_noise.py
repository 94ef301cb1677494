import numpy as np
import real_noise
from batch.jobs import TINY, field, read_rows


def test_the_table_of_pairs_sets_every_third_apart(tmp_path, capsys):
    for folder, sigma in (("clean", 0), ("noisy", 20)):
        (tmp_path / folder).mkdir()
        for seed in range(4):
            noise = sigma * np.random.default_rng(seed + 9).standard_normal((32, 32))
            np.save(tmp_path / folder / f"{seed}.npy", field(seed) + noise)
    pairs = ["--pairs", str(tmp_path / "noisy"), str(tmp_path / "clean")]
    assert real_noise.main([*pairs, "--output", str(tmp_path / "run"), *TINY]) == 0
    rows = read_rows(tmp_path / "run")
    mean = np.mean([float(rows[name]["psnr_noisy"]) for name in ("1.npy", "2.npy")])
    assert f"| The rest | 2 | {mean:.2f} |" in capsys.readouterr().out
