import numpy as np
import pytest
import yaml
from batch.jobs import assert_same_results, fit, identities, save_image

from scs_lightning.__main__ import main

CONFIG = """\
# Régaldo's map
data:
  input: carte-é.npy
model:
  noise:
    init_args:
      sigma: 1e-5
  method:
    class_path: Vanilla
    init_args:
      samples: 8
"""


@pytest.fixture
def printed(tmp_path, capsys):
    def printed(content, *options):
        (tmp_path / "job.yaml").write_bytes(content)
        assert main(["fit", "--config", str(tmp_path / "job.yaml"), *options, "--print_config"]) == 0
        return yaml.safe_load(capsys.readouterr().out)

    return printed


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.slow
def test_configs_as_people_save_them(printed, encoding):
    config = printed(CONFIG.replace("\n", "\r\n").encode(encoding))
    assert config["data"]["input"] == "carte-é.npy"
    assert config["model"]["noise"]["init_args"]["sigma"] == 1e-5
    assert config["model"]["method"]["init_args"]["samples"] == 8


@pytest.mark.parametrize(
    "naming",
    [
        ["--model.method", "Diffusive"],
        ["--model.method=Vanilla"],
        ["--config", "{model: {method: Diffusive}}"],
        ["--config", "{model: {method: {class_path: Diffusive, init_args: {steps: 5}}}}"],
    ],
)
@pytest.mark.slow
def test_naming_a_class_starts_from_its_defaults(printed, naming):
    assert printed(CONFIG.encode(), *naming)["model"]["method"]["init_args"]["samples"] == 100


def test_a_section_may_have_a_file_of_its_own(printed, tmp_path):
    (tmp_path / "model.yaml").write_text("method: Diffusive", encoding="utf-16")
    method = printed(CONFIG.encode(), "--model", str(tmp_path / "model.yaml"))["model"]["method"]
    assert method["class_path"].endswith("Diffusive")
    assert method["init_args"]["samples"] == 100


def test_an_argument_alone_keeps_the_class_and_its_other_arguments(printed):
    method = printed(CONFIG.encode(), "--model.method.steps", "5")["model"]["method"]
    assert method["class_path"].endswith("Vanilla")
    assert (method["init_args"]["samples"], method["init_args"]["steps"]) == (8, 5)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "no options"),
        (b"data: [1,\nmodel: }", "line 2"),
        (b"data:\n\tinput: a.npy", "line 2"),
        (CONFIG.encode("cp1252"), "UTF-8"),
        (b"data: {limit: 1}\ndata: {crop: 32}", "repeats `data`"),
        (b"data: {inptu: a.npy}", "inptu"),
        (b"data: {limit: few}", "few"),
        (b"model: {noise: {class_path: }}", "class_path"),
        (b"format_version: 99\nnovelty: 1", "newer scs-lightning"),
    ],
)
@pytest.mark.slow
def test_a_bad_config_gets_a_plain_message(tmp_path, capsys, content, cause):
    (tmp_path / "job.yaml").write_bytes(content)
    assert fit(tmp_path / "a.npy", tmp_path / "run", "--config", tmp_path / "job.yaml") == 2
    message = capsys.readouterr().err
    assert cause in message
    assert len(message.splitlines()) <= 3


@pytest.mark.slow
def test_the_saved_config_gives_the_same_run_from_anywhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_image(tmp_path / "a.npy")
    np.save("bank.npy", np.random.default_rng(0).normal(0, 20, (6, 32, 32)))
    bank = ["--model.noise", "NoiseBank", "--model.noise.samples", "bank.npy", "--data.add_noise", "true"]
    assert fit("a.npy", "run", "--overwrite", noise=bank) == 0
    before = identities(tmp_path / "run")

    monkeypatch.chdir(tmp_path / "run")
    assert main(["fit", "--config", "config.yaml"]) == 0
    assert identities(tmp_path / "run") == before
    assert main(["fit", "--config", "config.yaml", "--output", "../again"]) == 0
    assert_same_results(tmp_path / "again", tmp_path / "run")
