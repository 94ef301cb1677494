"""A program written against a release still finds every name, argument and option."""

import json
import re
from pathlib import Path
from pkgutil import resolve_name

import pytest
from releases import surface

import scs_lightning as scs
from scs_lightning.migrations import FIRST_COUNTS

FIRST, SECOND = (json.loads((Path(__file__).parent / name / "surface.json").read_text()) for name in "12")
OPEN_ENDED = ("VAR_POSITIONAL", "VAR_KEYWORD")


def without_address(default):
    return re.sub(r" at 0x\w+", "", default or "")


def breaks(former, present):
    """The ways in which a call that fitted `former` may not fit `present`."""
    by_name = {name: (index, kind, default) for index, (name, kind, default) in enumerate(present)}
    found = []
    for index, (name, kind, default) in enumerate(former):
        if name not in by_name:
            found.append(f"{name} is gone")
        elif kind == "POSITIONAL_OR_KEYWORD" and by_name[name][:2] != (index, kind):
            found.append(f"{name} has moved")
        elif default is not None and without_address(by_name[name][2]) != without_address(default):
            found.append(f"{name} has another default")
    known = {name for name, _, _ in former}
    added = [each for each in present if each[0] not in known and each[1] not in OPEN_ENDED]
    return found + [f"{name} is new and required" for name, _, default in added if default is None]


def breaks_since(release):
    present = surface.names()
    assert release["names"].keys() - present.keys() == set()
    found = {name: breaks(former, present[name]) for name, former in release["names"].items() if former}
    return {name: faults for name, faults in found.items() if faults}


def test_every_name_and_argument_remains():
    assert breaks_since(SECOND) == {}
    found = breaks_since(FIRST)
    # The default noise is now estimated in full. With a level given, it is white as before.
    assert found.pop("scs_lightning.GaussianNoise") == ["color has another default"]
    assert scs.GaussianNoise(25).color == "white"
    # Its counts now follow the noise. Runs and checkpoints that took the former ones keep them.
    assert found.pop("scs_lightning.Refined") == [f"{name} has another default" for name in FIRST_COUNTS]
    assert found == {}


@pytest.mark.parametrize(
    ("function", "fault"),
    [
        (lambda a: None, "b is gone"),
        (lambda a, c=0, b=1: None, "b has moved"),
        (lambda a, b=2: None, "b has another default"),
        (lambda a, b=1, *, c: None, "c is new and required"),
    ],
)
def test_a_broken_signature_is_seen(function, fault):
    assert breaks(surface.parameters(lambda a, b=1: None), surface.parameters(function)) == [fault]


def test_every_option_remains():
    assert {*FIRST["options"], *SECOND["options"]} - set(surface.options()) == set()


@pytest.mark.parametrize(
    "path",
    [
        "noise.gaussian.GaussianNoise",
        "noise.crosses.CrossesNoise",
        "noise.bank.NoiseBank",
        "methods.refined.Refined",
        "methods.vanilla.Vanilla",
        "methods.diffusive.Diffusive",
        "methods.perturbative.Perturbative",
        "methods.bias_corrected.BiasCorrected",
        "representations.wph.representation.WPH",
        "representations.convnet.ConvNet",
        "representations.analytic.Linear",
        "representations.analytic.Square",
        "representations.analytic.PowerSpectrum",
    ],
)
def test_a_config_may_name_a_class_by_its_file_or_its_folder(path):
    folder, *_, name = path.split(".")
    for spelling in (path, f"{folder}.{name}"):
        assert resolve_name(f"scs_lightning.{spelling}") is getattr(scs, name)
