"""Real processes. Where it can be, rank 0 is the test's own, since each costs seconds to start."""

import os
import signal
import socket
import subprocess
import sys

import psutil
import pytest
import torch
from batch.jobs import (
    SCS,
    TESTS,
    arguments,
    assert_same_results,
    callback,
    environment,
    fit,
    identities,
    read_rows,
    save_image,
    wait_until,
    witnessed,
)

from scs_lightning.__main__ import main
from scs_lightning.batch import ranks
from scs_lightning.batch.launch import launcher_options

pytestmark = pytest.mark.slow

TWO_RANKS = ["--trainer.accelerator", "cpu", "--trainer.devices", "2", "--trainer.strategy", "ddp"]
SIDES = {"a.npy": 32, "b.npy": 48, "c.npy": 32, "d.npy": 40}


@pytest.fixture(scope="module")
def images(tmp_path_factory):
    folder = tmp_path_factory.mktemp("images")
    for seed, (name, side) in enumerate(SIDES.items()):
        save_image(folder / name, seed, (side, side))
    return folder


@pytest.fixture(scope="module")
def one_process(images, tmp_path_factory):
    run = tmp_path_factory.mktemp("one") / "run"
    assert fit(images, run) == 0
    return run


@pytest.fixture(autouse=True)
def _ranks_find_the_callbacks(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(TESTS))
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)


@pytest.fixture
def start():
    processes = []

    def start(command, **variables):
        processes.append(
            subprocess.Popen(command, env=environment(**variables), stderr=subprocess.PIPE, text=True)
        )
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.wait()
        process.stderr.close()


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return str(probe.getsockname()[1])


def test_two_ranks_do_each_image_once_largest_first_as_one_process_does(images, one_process, tmp_path):
    log = tmp_path / "log"
    assert fit(images, tmp_path / "run", *TWO_RANKS, *callback("Witness", log=log)) == 0

    assert_same_results(tmp_path / "run", one_process)
    assert sorted(name for name, *_ in witnessed(log)) == list(SIDES)
    first = {pid: name for name, pid, _ in reversed(witnessed(log))}
    assert sorted(first.values()) == ["b.npy", "d.npy"]
    assert {int(threads) for *_, threads in witnessed(log)} == {max(1, torch.get_num_threads() // 2)}
    assert (tmp_path / "run/logs/d.npy/metrics.csv").exists()
    assert "LOCAL_RANK" not in os.environ


def test_more_ranks_than_images(images, tmp_path):
    log = tmp_path / "log"
    options = [*TWO_RANKS, "--trainer.devices", 3, "--data.limit", 2, *callback("Witness", log=log)]
    assert fit(images, tmp_path / "run", *options) == 0
    assert (
        sorted(name for name, *_ in witnessed(log)) == list(read_rows(tmp_path / "run")) == ["a.npy", "b.npy"]
    )


def test_torchrun(images, one_process, tmp_path, start):
    torchrun = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node", "2"]
    torchrun += ["--master-addr", "127.0.0.1", "--master-port", free_port(), "-m", "scs_lightning"]
    options = ["--trainer.accelerator", "cpu", *callback("Witness", log=tmp_path / "log")]
    job = start([*torchrun, *arguments(images, tmp_path / "run", *options)])
    errors = job.communicate(timeout=300)[1]
    assert job.returncode == 0, errors
    assert len({pid for _, pid, _ in witnessed(tmp_path / "log")}) == 2
    assert_same_results(tmp_path / "run", one_process)


def test_a_dead_rank_ends_the_job_with_a_message(images, one_process, tmp_path, capsys):
    run = tmp_path / "run"
    assert fit(images, run, *TWO_RANKS, *callback("Signal", image="d.npy", name="SIGKILL")) == 1
    assert "rank 1 died" in capsys.readouterr().err
    assert "d.npy" not in read_rows(run)
    assert fit(images, run) == 0
    assert_same_results(run, one_process)


@pytest.mark.parametrize("rank", [0, 1])
def test_a_sick_device_gives_its_image_back_and_takes_no_other(images, one_process, tmp_path, capsys, rank):
    log = tmp_path / "log"
    assert (
        fit(images, tmp_path / "run", *TWO_RANKS, *callback("Witness", log=log), *callback("Sick", rank=rank))
        == 0
    )
    assert f"The device of rank {rank} failed" in capsys.readouterr().err
    assert len(witnessed(log)) == len(SIDES) + 1
    assert_same_results(tmp_path / "run", one_process)


@pytest.mark.parametrize("ranks", [[], TWO_RANKS])
def test_an_image_that_fails_every_device_fails_alone(images, tmp_path, ranks):
    assert fit(images, tmp_path / "run", *ranks, *callback("Sick", image="b.npy")) == 1
    rows = read_rows(tmp_path / "run")
    assert [row["status"] for row in rows.values()] == ["ok", "failed", "ok", "ok"]
    assert "illegal memory access" in rows["b.npy"]["message"]


def test_the_last_device_does_not_fail_the_whole_set(images, one_process, tmp_path, capsys):
    assert fit(images, tmp_path / "run", *callback("Sick", rank=0)) == 1
    assert "no working device is left" in capsys.readouterr().err
    assert len(read_rows(tmp_path / "run")) == 2
    assert fit(images, tmp_path / "run") == 0
    assert_same_results(tmp_path / "run", one_process)


def test_an_image_that_killed_the_last_job_goes_last(images, tmp_path):
    options = [
        *TWO_RANKS,
        *callback("Signal", image="d.npy", name="SIGKILL"),
        *callback("Stall", images=["b.npy"]),
    ]
    assert fit(images, tmp_path / "run", *options) == 1
    assert fit(images, tmp_path / "run", *callback("Witness", log=tmp_path / "log")) == 0
    assert [name for name, *_ in witnessed(tmp_path / "log")] == ["a.npy", "c.npy", "b.npy", "d.npy"]


@pytest.mark.parametrize("ranks", [[], TWO_RANKS])
def test_sigusr1_ends_the_job_in_order_and_the_same_command_finishes(images, one_process, tmp_path, ranks):
    run = tmp_path / "run"
    assert (
        fit(images, run, *ranks, *callback("Signal", image="b.npy", name="SIGUSR1")) == 128 + signal.SIGUSR1
    )
    assert (run / "report.html").exists()
    assert fit(images, run) == 0
    assert_same_results(run, one_process)


def test_killing_rank_zero_leaves_no_orphan_and_loses_nothing(images, one_process, tmp_path, start, capsys):
    run, log = tmp_path / "run", tmp_path / "log"
    stalls = [*callback("Witness", log=log), *callback("Stall", images=["a.npy", "d.npy"])]
    job = start([*SCS, *arguments(images, run, *TWO_RANKS, *stalls)])
    wait_until(lambda: job.poll() is not None or len(witnessed(log)) == 3)
    assert fit(images, run, "--overwrite") == 2
    assert "another job" in capsys.readouterr().err

    job.send_signal(signal.SIGKILL)
    wait_until(lambda: all(is_gone(int(pid)) for _, pid, _ in witnessed(log)))

    before = identities(run)
    assert "signal/b.npy" in before
    assert fit(images, run) == 0
    assert before.items() < identities(run).items()
    assert_same_results(run, one_process)


class TestUnderSlurmVariables:
    """Two nodes of one task each, as `srun` describes them, on this machine."""

    NODES = ("--trainer.accelerator", "cpu", "--trainer.devices", "1", "--trainer.num_nodes", "2")

    @pytest.fixture
    def second_node(self, monkeypatch, start):
        job = {"NTASKS": 2, "NTASKS_PER_NODE": 1, "NNODES": 2, "JOB_NAME": "scs", "JOB_ID": 7, "LOCALID": 0}
        for name, value in (job | {"PROCID": 0, "NODEID": 0}).items():
            monkeypatch.setenv(f"SLURM_{name}", str(value))
        monkeypatch.setenv("MASTER_ADDR", "127.0.0.1")
        monkeypatch.setenv("MASTER_PORT", free_port())
        return lambda command: start([*SCS, *command], SLURM_PROCID="1", SLURM_NODEID="1")

    def test_both_nodes_work(self, images, one_process, tmp_path, second_node):
        other = second_node(arguments(images, tmp_path / "run", *self.NODES))
        assert fit(images, tmp_path / "run", *self.NODES) == 0
        assert other.wait(timeout=300) == 0
        assert_same_results(tmp_path / "run", one_process)

    def test_two_tasks_of_one_node_that_each_name_one_device(
        self, images, one_process, tmp_path, second_node, start, monkeypatch
    ):
        monkeypatch.setenv("SLURM_NNODES", "1")
        monkeypatch.delenv("SLURM_NTASKS_PER_NODE")  # as under `srun -n 2`
        monkeypatch.setenv("SLURM_STEP_ID", "0")
        command = arguments(
            images, tmp_path / "run", "--trainer.accelerator", "cpu", "--trainer.devices", "1"
        )
        other = start([*SCS, *command], SLURM_PROCID="1", SLURM_LOCALID="1")
        assert main(command) == other.wait(timeout=300) == 0
        assert_same_results(tmp_path / "run", one_process)

    @pytest.mark.usefixtures("second_node")
    def test_a_batch_script_without_srun_does_all_the_images(
        self, images, one_process, tmp_path, monkeypatch
    ):
        monkeypatch.setenv("ENVIRONMENT", "BATCH")
        assert fit(images, tmp_path / "run") == 0
        assert_same_results(tmp_path / "run", one_process)

    @pytest.mark.usefixtures("second_node")
    def test_a_lone_task_starts_a_rank_for_each_device(self, images, tmp_path, monkeypatch):
        for name in ("NTASKS", "NNODES"):
            monkeypatch.setenv(f"SLURM_{name}", "1")
        assert fit(images, tmp_path / "run", *TWO_RANKS, *callback("Witness", log=tmp_path / "log")) == 0
        assert len({pid for _, pid, _ in witnessed(tmp_path / "log")}) == 2

    @pytest.mark.usefixtures("second_node")
    @pytest.mark.parametrize(
        ("visible", "devices", "index"), [(1, "auto", 0), (1, 4, 0), (4, "auto", 3), (8, [4, 5, 6, 7], 7)]
    )
    def test_the_gpu_of_a_nodes_fourth_task(self, monkeypatch, visible, devices, index):
        monkeypatch.setenv("SLURM_LOCALID", "3")
        monkeypatch.setattr(torch.cuda, "device_count", lambda: visible)
        layout = {"accelerator": "gpu", "devices": devices, "num_nodes": 2, "plugins": None}
        assert launcher_options(layout)[1] == torch.device("cuda", index)

    def test_a_node_that_falls_silent_ends_the_job(self, images, tmp_path, second_node, monkeypatch, capsys):
        monkeypatch.setattr(ranks, "SILENCE_SECONDS", 2)
        options = [*self.NODES, *callback("Signal", image="d.npy", name="SIGKILL")]
        second_node(arguments(images, tmp_path / "run", *options))
        assert fit(images, tmp_path / "run", *options) == 1
        assert "rank 1 does not answer" in capsys.readouterr().err

    def test_a_refusal_on_the_first_node_ends_the_second(self, images, second_node):
        other = second_node(arguments(images, images, *self.NODES))
        assert fit(images, images, *self.NODES) == 2
        assert "rank 0 has ended the job" in other.communicate(timeout=300)[1]

    @pytest.mark.usefixtures("second_node")
    def test_a_layout_that_does_not_match_the_tasks_is_refused(self, images, tmp_path, capsys):
        assert fit(images, tmp_path / "run", "--trainer.accelerator", "cpu") == 2
        assert "2 processes were started" in capsys.readouterr().err


def test_nothing_that_windows_lacks_is_called(images, tmp_path, monkeypatch, capsys):
    monkeypatch.delattr(signal, "pthread_kill")
    assert fit(images, tmp_path / "run", *TWO_RANKS, *callback("Signal", image="d.npy", name="SIGKILL")) == 1
    assert "rank 1 died" in capsys.readouterr().err
