"""The reference is whole and current."""

import re

import yaml
from scripts import reference

import scs_lightning as scs


def test_the_page_is_current_and_has_every_public_name():
    page = reference.PAGE.read_text(encoding="utf-8")
    assert page == reference.page(), "run python -m scripts.reference"
    assert {name.partition(".")[0] for name in re.findall(r"^### (.+)", page, re.MULTILINE)} == {*scs.__all__}


def test_the_citation_has_this_version():
    citation = yaml.safe_load((reference.PAGE.parents[1] / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == scs.__version__
