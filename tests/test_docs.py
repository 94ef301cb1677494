"""The manual's examples run as printed."""

import doctest
import re
import shlex
from importlib import import_module
from pathlib import Path

import healpy
import nbformat
import numpy as np
import pytest
import torch
from astropy.io import fits
from batch.jobs import environment
from nbclient import NotebookClient
from scenes import no_advice, rms, scene
from synthetic.fields import filaments, sky
from synthetic.instruments import blurred

import scs_lightning as scs
from scs_lightning.__main__ import main

pytestmark = pytest.mark.slow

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


def test_the_examples_of_the_statistics_page():
    clean, noisy = scene()
    names = {"image": clean, "preds": torch.tensor(noisy).requires_grad_(), "target": torch.tensor(clean)}
    for block in re.findall(r"```python\n(.*?)```", (DOCS / "statistics.md").read_text("utf-8"), re.DOTALL):
        exec(block, names)
    assert len(names["power"]) == 20
    assert (names["preds"].grad * (names["preds"] - names["target"])).sum() > 0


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


def test_the_examples_of_the_measuring_page():
    clean, noisy = scene()
    names = {"y": noisy, "clean": clean, "simulation": scene((64, 64), seed=1)[0]}
    page = (DOCS / "measuring.md").read_text(encoding="utf-8").replace(", 2000\n", ", 60\n")
    with torch.random.fork_rng():
        for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
            exec(block, names)
    assert (abs(names["power"] - names["power_spectrum"](clean)) < 3 * names["power_error"]).all()
    assert abs(names["peaks"] - names["peak_count"](clean)) < 3 * names["peaks_error"]
    assert names["result"].metrics["psnr_denoised"] > names["result"].metrics["psnr_noisy"] + 2


def test_the_tutorial_runs_in_a_real_kernel_and_shows_what_it_says(tmp_path):
    notebook = nbformat.read(DOCS / "tutorial.ipynb", 4)
    claims = """
assert errors["With StatisticsLoss"] < errors["MSE alone"] / 2
assert abs(value - roughness(clean)) < 3 * error and result.check
assert (abs(power["real"] - power["truth"]) < 3 * power["error"]).all()"""
    notebook.cells.append(nbformat.v4.new_code_cell(claims))
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute(
        env=environment(OMP_NUM_THREADS="1")
    )
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("<img" in each.get("text/html", "") for each in shown)
    assert any("image/png" in each for each in shown)


def test_every_link_of_the_manual_leads_somewhere():
    def headings(path):
        titles = re.findall(r"^#+ (.+)", path.read_text(encoding="utf-8"), re.MULTILINE)
        return {"", *(re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles)}

    for page in [*DOCS.glob("*.md"), *DOCS.glob("*.ipynb"), *DOCS.parent.glob("*.md")]:
        for file, place in re.findall(
            r"\]\((?!http)([\w./-]*)#?([\w-]*)\)", page.read_text(encoding="utf-8")
        ):
            target = page.parent / file if file else page
            assert target.exists(), (page, file)
            assert not place or place in headings(target), (page, file, place)


def follow(page):
    """Runs the page's first command and its Python, in the working directory."""
    text, names = (DOCS / page).read_text(encoding="utf-8"), {}
    assert main(shlex.split(re.findall(r"^scs (fit .*)", text, re.MULTILINE)[0])) == 0
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(block, names)
    return names


def test_the_page_on_beams(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    whole = filaments((96, 96))
    clean, noisy = (each[16:80, 16:80] for each in (whole, blurred(whole, 3)))
    noisy = noisy + 0.03 * np.random.default_rng(0).standard_normal(noisy.shape)
    Path("maps").mkdir()
    header = fits.Header({"CTYPE1": "GLON-TAN", "CTYPE2": "GLAT-TAN", "CDELT1": -0.025, "CDELT2": 0.025})
    fits.writeto("maps/blurred.fits", noisy, header)
    result = follow("beams.md")["result"]
    assert rms(result.denoised - clean) < 0.75 * rms(noisy - clean)
    np.testing.assert_allclose(fits.getdata("sharp/denoised/blurred.fits"), result.denoised, atol=0.02)


def test_the_page_on_bands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cmb, rng = 0.07 * sky(16).astype(float), np.random.default_rng(0)
    for name, strength in zip(("K", "Ka", "Q", "V", "W"), (3, 1, 0.5, 0.2, 0.3), strict=True):
        healpy.write_map(f"{name}.fits", cmb + strength * sky(16, 1) + 0.005 * rng.standard_normal(cmb.size))
    healpy.write_map("mask.fits", np.ones(12 * 8**2))
    names = follow("bands.md")
    assert rms(healpy.read_map("cmb/denoised/K.fits") - cmb) < 0.2 * rms(cmb)
    assert (abs(names["spectrum"] - names["d_ell"](cmb)) < 3 * names["error"]).all()


def test_the_page_on_training(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    clean, noisy = (50 * image for image in scene())
    page = (DOCS / "training.md").read_text(encoding="utf-8")
    (block,), names = re.findall(r"```python\n(.*?)```", page, re.DOTALL), {"images": [noisy], "y": noisy}
    exec(block.replace('max_time={"minutes": 30}', "max_steps=60, width=16, batch=4"), names)
    assert rms(names["result"].denoised - clean) < rms(names["picture"] - clean) < rms(noisy - clean)


def test_a_denoiser_is_named_on_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("halving.py").write_text("def denoise(image):\n    return image / 2\n")
    np.save("map.npy", noisy := scene()[1])
    assert (
        main(
            [
                "fit",
                "--data.input",
                "map.npy",
                "--model.method.denoiser",
                "halving.denoise",
                "--output",
                "run",
            ]
        )
        == 0
    )
    assert main(["fit", "--config", "run/config.yaml", "--output", "again"]) == 0
    np.testing.assert_allclose(np.load("again/denoised/map.npy"), noisy / 2, atol=1e-5)


def sources_with_examples():
    root = Path(scs.__file__).parent
    paths = (path for path in sorted(root.rglob("*.py")) if ">>>" in path.read_text("utf-8"))
    return [".".join(path.relative_to(root.parent).with_suffix("").parts) for path in paths]


@pytest.mark.parametrize("name", sources_with_examples())
def test_the_examples_of_the_docstrings(name):
    x, y = scene()
    with torch.random.fork_rng(), no_advice():
        names = {"np": np, "torch": torch, "scs": scs, "x": x, "y": y}
        assert doctest.testmod(import_module(name), extraglobs=names).failed == 0


def test_every_public_class_and_function_has_an_example():
    public = {name: getattr(scs, name) for name in scs.__all__ if not name.startswith("Input")}
    public |= {name: getattr(scs.metrics, name) for name in scs.metrics.__all__}
    assert [name for name, each in public.items() if callable(each) and ">>>" not in each.__doc__] == []
