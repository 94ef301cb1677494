import numpy as np
import pytest
from scripts.benchmarks import network


def test_fields_are_cut_into_whole_tiles(tmp_path):
    np.save(tmp_path / "x.npy", values := np.random.default_rng(0).random((70, 100)))
    tiles = network.tiles([tmp_path / "x.npy"], 32, range(0))
    assert len(tiles) == 6
    assert np.corrcoef(tiles[5].ravel(), values[32:64, 64:96].ravel())[0, 1] == pytest.approx(1)


@pytest.mark.slow
def test_an_untrained_network_loses_alone_and_costs_refined_little(capsys):
    network.main(["simulations", "--size", "48", "--minutes", "0.005"])
    alone, joined = (
        float(cell.split()[0]) for cell in capsys.readouterr().out.split("` | ")[1].split(" | ")[:2]
    )
    assert alone < -1 < joined
