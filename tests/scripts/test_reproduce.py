"""scripts/reproduction, at a tiny size."""

import csv
import json
import shutil
import sys

import numpy as np
import pytest
from PIL import Image
from scripts.reproduction.__main__ import main
from scripts.reproduction.experiments import FIGURES, SET_FIGURES, Experiments
from scripts.reproduction.settings import DEFAULT_GRID, Grid, Settings
from scripts.reproduction.store import Store
from scripts.reproduction.trials import Trial

import scs_lightning as scs

pytestmark = pytest.mark.slow

TINY = ["--crop=32", "--levels=1", "--realisations=1", "--images=2", "--samples=4", "--steps=5"]


def reproduce(data, output, *options):
    return main([str(word) for word in (data, "--output", output, *TINY, *options)])


def column(table, score, **where):
    with table.open() as file:
        rows = [row for row in csv.DictReader(file) if where.items() <= row.items()]
    assert rows
    return np.array([float(row[score]) for row in rows])


@pytest.fixture
def trials_run(monkeypatch):
    calls, run = [], Trial.run
    monkeypatch.setattr(Trial, "run", lambda trial: calls.append(trial) or run(trial))
    return calls


@pytest.fixture(scope="module")
def everything(paper_data, photo_set, vgg_weights, tmp_path_factory):
    output = tmp_path_factory.mktemp("figures")
    options = ["--imagenet", photo_set, "--weights", vgg_weights, "--no-baseline"]
    assert reproduce(paper_data, output, *options) == 0
    return output


@pytest.mark.parametrize("name", FIGURES)
def test_every_figure_is_drawn_with_its_numbers(everything, name):
    with Image.open(everything / f"{name}.png") as picture:
        assert (np.asarray(picture.convert("L")) < 250).mean() > 0.03
    assert (column(everything / f"{name}.csv", "psnr", estimate="Vanilla") > 5).all()


def test_levels_are_in_standard_deviations_of_the_clean_image(everything, paper_data):
    dust = np.load(paper_data / "dust_data.npy")
    psnr = column(everything / "dust.csv", "psnr", estimate="noisy", noise="white", level="0.1")
    assert psnr == pytest.approx(20 * np.log10(np.ptp(dust) / (0.1 * dust.std())), abs=0.5)
    # The photographs stay in 0–255 for the ConvNet, and each has its own deviation.
    assert column(everything / "convnet-set.csv", "level") == pytest.approx([0.1] * 12)


@pytest.mark.parametrize("image", ["dust", "lss", "imagenet"])
def test_wph_denoises_every_colour(everything, image):
    for noise in ("pink", "white", "blue"):
        table = everything / f"{image}-images.csv"
        noisy, found = (column(table, "psnr", estimate=name, noise=noise) for name in ("noisy", "Vanilla"))
        assert found > noisy + 1


def test_convnet_halves_the_error_of_its_features(everything):
    table = everything / "convnet-gain.csv"
    noisy, found = (column(table, "rmse_features", estimate=name) for name in ("noisy", "Vanilla"))
    assert len(found) == 2
    assert (found < 0.5 * noisy).all()
    assert column(table, "psnr", estimate="noisy") == pytest.approx([20, 20], abs=0.4)


def test_the_threshold_drawn_is_the_one_that_the_optimiser_finds(paper_data, tmp_path):
    assert main([str(paper_data), "--output", str(tmp_path), "--figures=closed-forms"]) == 0
    chart = Experiments(paper_data, None, Settings(DEFAULT_GRID)).closed_forms()
    _, found, formula = (line.get_xydata() for line in chart.draw(Store(tmp_path / "trials")).axes[1].lines)
    y = formula[:, 0]
    assert formula[:, 1] == pytest.approx(np.sign(y) * np.sqrt(np.maximum(y**2 - 3, 0)), abs=1e-3)
    assert np.abs(found[:, 1] - np.interp(found[:, 0], *formula.T)).mean() < 0.15


def test_curves_show_the_mean_of_the_stored_scores(everything, paper_data, photo_set):
    grid = Grid(levels=1, realisations=1, images=2, set_levels=1, effort={})
    settings = Settings(grid, samples=4, steps=5, crop=32, baseline=False)
    figure = Experiments(paper_data, photo_set, settings).wph_set().draw(Store(everything / "trials"))
    (panel,) = (axes for axes in figure.axes if axes.get_title() == "blue: relative error of S00")
    (line,) = (line for line in panel.lines if line.get_label() == "Vanilla")
    errors = column(everything / "imagenet-set.csv", "error_S00", estimate="Vanilla", noise="blue")
    assert line.get_xydata().tolist() == [[0.1, pytest.approx(errors.mean())]]


def test_an_interrupted_run_goes_on_to_the_same_numbers(everything, paper_data, tmp_path, monkeypatch):
    options, done, run = ["--figures=algorithms", "--no-baseline"], [], Trial.run

    def run_or_stop(trial):
        done.append(trial.label)
        if len(done) == 3:
            raise KeyboardInterrupt
        return run(trial)

    monkeypatch.setattr(Trial, "run", run_or_stop)
    assert reproduce(paper_data, tmp_path, *options) == 130
    assert not (tmp_path / "algorithms.png").exists()
    assert reproduce(paper_data, tmp_path, *options) == 0
    assert done == ["noisy", "Vanilla", "Diffusive", "Diffusive", "Perturbative", "BiasCorrected"]
    resumed, unbroken = (column(folder / "algorithms.csv", "psnr") for folder in (tmp_path, everything))
    assert resumed.tolist() == unbroken.tolist()


def test_only_what_changed_is_run_again(everything, paper_data, tmp_path, trials_run):
    output, data = (
        shutil.copytree(everything, tmp_path / "out"),
        shutil.copytree(paper_data, tmp_path / "data"),
    )
    options = ["--figures=algorithms", "--no-baseline"]
    assert reproduce(data, output, *options) == 0
    assert trials_run == []

    assert reproduce(data, output, "--figures=algorithms", "--samples=2") == 0
    assert [trial.label for trial in trials_run] == ["Vanilla", "BM3D", "Diffusive", "BiasCorrected"]
    noisy, bm3d = (column(output / "algorithms.csv", "psnr", estimate=name) for name in ("noisy", "BM3D"))
    assert bm3d > noisy + 1

    np.save(data / "dust_data.npy", np.load(data / "dust_data.npy").T)
    assert reproduce(data, output, *options) == 0
    assert len(trials_run) == 4 + 5


@pytest.mark.parametrize(
    ("content", "remedy"),
    [(None, "Delete it"), ({"format_version": 99}, "format 99")],
)
def test_unreadable_results_are_refused(everything, paper_data, tmp_path, capsys, content, remedy):
    output = shutil.copytree(everything, tmp_path / "out")
    for path in (output / "trials").iterdir():
        if content is None:
            path.write_bytes(path.read_bytes()[:100])
        else:
            np.savez(path, record=json.dumps(content))
    assert reproduce(paper_data, output, "--figures=algorithms", "--no-baseline") == 2
    assert remedy in capsys.readouterr().err


def test_without_a_set_it_names_the_figures_left_out(paper_data, tmp_path, capsys, monkeypatch):
    drawn = []
    monkeypatch.setattr(
        "scripts.reproduction.__main__.reproduce", lambda charts, output: drawn.extend(charts)
    )
    assert reproduce(paper_data, tmp_path) == 0
    assert "left out: imagenet-set, convnet-set, convnet-gain" in capsys.readouterr().out
    assert set(drawn) == set(FIGURES) - set(SET_FIGURES)


def test_the_full_grid_is_the_papers(paper_data, tmp_path, monkeypatch):
    charts = {}
    monkeypatch.setattr("scripts.reproduction.__main__.reproduce", lambda given, output: charts.update(given))
    for index in range(60):
        np.save(tmp_path / f"{index}.npy", np.eye(16))
    options = ["--full", "--imagenet", str(tmp_path), "--figures", "dust", "imagenet-set"]
    monkeypatch.setattr("scripts.reproduction.images.CleanImage.deviation", 1.0)
    assert main([str(paper_data), *options]) == 0

    fits = [trial for trial in charts["dust"].trials() if trial.label == "Vanilla"]
    assert len(fits) == 4 * 10 * 30
    assert all(trial.estimator.build() == scs.Vanilla(samples=100, steps=30) for trial in fits)
    for name, span in (("sigma", (0.1, 2.14)), ("density", (0.001, 0.063))):
        levels = {trial.noise.init_args[name] for trial in fits if name in trial.noise.init_args}
        assert sorted(levels) == pytest.approx(np.geomspace(*span, 10), rel=5e-3)
    assert len({trial.image.path for trial in charts["imagenet-set"].trials()}) == 50


def test_mistakes_are_refused_before_any_work(
    paper_data, photo_set, tmp_path, capsys, monkeypatch, trials_run
):
    def offline(*args, **kwargs):
        raise OSError("no network")

    def refusal(data, *options):
        assert reproduce(data, tmp_path / "out", *options) == 2
        return capsys.readouterr().err

    monkeypatch.setattr("torchvision.models.WeightsEnum.get_state_dict", offline)
    assert "bregaldo/stat_comp_sep" in refusal(tmp_path)
    assert "--imagenet" in refusal(paper_data, "--figures=convnet-set")
    assert "holds 2 images" in refusal(paper_data, "--imagenet", photo_set, "--images=3")
    assert "none.pth does not exist" in refusal(paper_data, "--weights", tmp_path / "none.pth")
    assert "--network resnet18" in refusal(paper_data)
    monkeypatch.setitem(sys.modules, "bm3d", None)
    assert "--no-baseline" in refusal(paper_data, "--figures=dust")
    assert trials_run == []
    assert not (tmp_path / "out").exists()
