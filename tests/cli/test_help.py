"""Help, near misses, and the configurations that are installed."""

import re

import pytest
import yaml

from scs_lightning.__main__ import main
from scs_lightning.cli.help import everyday_options

COMMANDS = ["fit", "statistics", "train", "predict"]
OF_A_CLASS = re.compile(r"model\.(noise|beam|representation)\.")


def said(capsys, *arguments):
    main(list(arguments))
    return "".join(capsys.readouterr())


@pytest.mark.parametrize("command", COMMANDS)
def test_help_is_one_screen_of_options_that_exist_and_no_private_class_is_offered(command, capsys):
    short, full = said(capsys, command, "--help"), said(capsys, command, "--help-all")
    assert len(short.splitlines()) <= 50
    assert max(map(len, short.splitlines())) <= 110
    assert f"  scs {command} --data.input" in short
    for option in everyday_options(command):
        assert re.search(rf"--{option.rpartition('.')[0] if OF_A_CLASS.match(option) else option}\b", full)
    assert not re.findall(r"scs_lightning[\w.]*\._\w+|BuiltInNoise|FoundNoise|LazyInstance\w*", full)


@pytest.mark.parametrize(
    ("wrong", "right"),
    [
        ("fit --sigma 25", "--model.noise.sigma?"),
        ("fit --model.sigma 25", "--model.noise.sigma?"),
        ("fit --mask a.png", "--data.mask?"),
        ("fit --add-noise true", "--data.add_noise?"),
        ("fit --data.refrence a", "--data.reference?"),
        ("fit --fwhm 3", "--model.beam.fwhm?"),
        ("fit --input a", "--data.input?"),
        ("fit --model.noise Poisson", "PoissonNoise?"),
        ("fit --config photo", "photos?"),
        ("fit --config wph-gaussian", "paper/wph-gaussian?"),
        ("stats", "scs statistics"),
    ],
)
def test_a_near_miss_gets_the_right_name(wrong, right, capsys):
    assert right in said(capsys, *wrong.split(), "--output", "run").partition("Did you mean")[2]


def test_a_config_is_taken_by_name_unless_a_file_has_it(tmp_path, monkeypatch, capsys):
    def periodic(*options):
        config = yaml.safe_load(said(capsys, "fit", *options, "--print_config"))
        return config["model"]["representation"]["init_args"]["periodic"]

    monkeypatch.chdir(tmp_path)
    (tmp_path / "photos").mkdir()
    (tmp_path / "fast").write_text("model: {representation: WPH}")
    assert periodic() is None
    assert periodic("--config", "photos") is periodic("--config=configs/imagenet.yaml") is False
    assert periodic("--config", "fast") is periodic("--model.representation", "WPH") is True
