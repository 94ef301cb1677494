"""A run folder on a file system that has no locks."""

import errno

import pytest
from batch.jobs import assert_same_results, fit, make_set

from scs_lightning.batch import lease
from scs_lightning.batch.folder import RunFolder

fcntl = pytest.importorskip("fcntl")


@pytest.mark.parametrize("number", [524, errno.ENOLCK, errno.ENOSYS])
def test_a_living_job_holds_it_and_a_dead_one_does_not(number, tmp_path, monkeypatch, capsys):
    def refuse(*_):
        raise OSError(number, "no locks here")

    inputs = make_set(tmp_path / "in", ["a.npy"])
    assert fit(inputs, tmp_path / "usual") == 0
    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(lease, "BEAT_SECONDS", 0.1)
    with RunFolder(run := tmp_path / "run").locked():
        assert fit(inputs, run) == 2
        last_words = (run / ".scs/lease").read_bytes()
    assert "another job" in capsys.readouterr().err
    (run / ".scs/lease").write_bytes(last_words)
    assert fit(inputs, run) == 0
    assert_same_results(run, tmp_path / "usual")
