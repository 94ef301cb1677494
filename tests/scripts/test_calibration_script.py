import numpy as np
import pytest
from scripts.benchmarks import calibration
from synthetic.problems import INSTRUMENTS, draw_instrument_problem, draw_problem


def test_each_statistic_weighs_the_same_and_a_warning_excuses_a_miss():
    quiet, warned = calibration.Trial(0, {}, {}, []), calibration.Trial(1, {}, {}, ["A doubt"])
    cases = [(quiet, np.full(100, 0.5)), (quiet, np.array([1.0, 5.0])), (warned, np.array([9.0]))]
    assert calibration.summary(cases) == ["2", "50.0%", "1.00", "16.67%", "5.0"]


@pytest.mark.slow
def test_a_seed_fixes_its_problem_and_real_maps_are_among_the_fields(tmp_path):
    np.save(tmp_path / "sky.npy", np.arange(12 * 64**2.0))
    real = calibration.real_maps([], [tmp_path / "sky.npy"], [])
    first, second = (draw_problem(3, real, geometry="sphere", field="real", range="even") for _ in range(2))
    np.testing.assert_array_equal(first.noisy, second.noisy)
    good = ~np.isnan(first.clean)
    assert np.corrcoef(first.clean[good], np.flatnonzero(good))[0, 1] > 0.999


@pytest.mark.slow
def test_the_table_is_printed(capsys):
    calibration.main(["--first", "5", "--count", "1", "--workers", "1"])
    lines = (line.split(" | ") for line in capsys.readouterr().out.splitlines() if line.startswith("| `"))
    rows = {cells[0].strip("|` "): cells[1:] for cells in lines}
    assert {"plane", "Refined", "S11", "peaks"} < rows.keys()
    assert float(rows["all"][1].rstrip("%")) > 85


@pytest.mark.slow
@pytest.mark.parametrize("kind", INSTRUMENTS)
def test_each_instrument_gives_a_problem_whose_statistics_are_covered(kind):
    problem = draw_instrument_problem(1, instrument=kind, geometry="plane", method="Refined", mask="no mask")
    result, truth = problem.separate()[0], problem.representation.statistics(problem.clean)["S11"]
    assert np.mean(abs(result.statistics["S11"] - truth) < 1.96 * result.statistics_error["S11"]) > 0.75
