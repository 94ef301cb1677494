"""A run folder on a file system that has no locks."""

import errno
import signal
import subprocess
import sys

import pytest
from batch.jobs import arguments, assert_same_results, callback, environment, fit, make_set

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


_WITHOUT_FLOCK = """
import fcntl, sys
def refuse(*_):
    raise OSError(524, "no locks here")
fcntl.flock = refuse
from scs_lightning.__main__ import main
main(sys.argv[1:])
"""


@pytest.mark.slow
def test_after_a_real_kill_the_same_command_finishes(tmp_path, monkeypatch):
    inputs, run = make_set(tmp_path / "in"), tmp_path / "run"
    killing = callback("Signal", image="b.npy", name="SIGKILL")
    command = [sys.executable, "-c", _WITHOUT_FLOCK, *arguments(inputs, run, *killing)]
    assert subprocess.run(command, env=environment(), capture_output=True).returncode == -signal.SIGKILL
    assert (run / ".scs/lease").exists()
    monkeypatch.setattr("scs_lightning.batch.folder.has_locks", lambda _: False)
    monkeypatch.setattr(lease, "BEAT_SECONDS", 0.1)
    assert fit(inputs, run) == fit(inputs, tmp_path / "usual") == 0
    assert_same_results(run, tmp_path / "usual")
