"""Devices, with torch's own answers about GPUs replaced: there is none here."""

import subprocess
from copy import deepcopy
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from batch.jobs import fit, save_image
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.strategies import SingleDeviceStrategy
from scenes import run, scene

import scs_lightning as scs
from scs_lightning.representations import encoder
from scs_lightning.separation import training

NOISY = scene()[1]


@pytest.mark.parametrize(
    ("given", "options", "expected"),
    [
        (None, {}, ("cuda", [2])),
        ("cuda:3", {}, ("cuda", [3])),
        ("cpu", {}, ("cpu", 1)),
        ("mps", {}, ("cpu", 1)),
        ("cpu", {"accelerator": "gpu"}, ("gpu", [2])),
        ("cuda:3", {"accelerator": "cpu"}, ("cpu", 1)),
    ],
)
def test_the_device_is_the_tensors_or_the_current_one(monkeypatch, given, options, expected):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "current_device", lambda: 2)
    assert tuple(training._default_device(given and torch.device(given), options).values()) == expected


def test_the_current_device_is_put_back_even_after_an_error(monkeypatch):
    current = [2]
    monkeypatch.setattr(torch.cuda, "current_device", lambda: current[-1])
    monkeypatch.setattr(torch.cuda, "set_device", current.append)
    trainer = SimpleNamespace(strategy=SimpleNamespace(root_device=torch.device("cuda", 3)))
    with pytest.raises(ZeroDivisionError), training._current_device_kept(trainer):
        torch.cuda.set_device(3) or 1 / 0
    assert current == [2, 3, 2]


def test_separate_refuses_several_ranks_before_it_starts_any(monkeypatch):
    monkeypatch.setattr(subprocess, "Popen", lambda *_, **__: pytest.fail("a process was started"))
    with pytest.raises(scs.InputError, match="devices=1"):
        run(NOISY, accelerator="cpu", devices=2)


def test_the_ranks_of_a_users_trainer_refuse_before_they_wait_for_each_other(monkeypatch):
    monkeypatch.setenv("LOCAL_RANK", "0")  # as under a launcher that has started the ranks
    monkeypatch.setattr(torch.distributed, "init_process_group", lambda *_, **__: pytest.fail("it waits"))
    with pytest.raises(scs.InputError, match="devices=1"):
        Trainer(accelerator="cpu", devices=2, strategy="ddp", logger=False).fit(scs.SeparationModule(NOISY))


def test_apples_gpu_is_refused():
    trainer = Trainer(accelerator="cpu", strategy=SingleDeviceStrategy("mps"), logger=False)
    with pytest.raises(scs.InputError, match='accelerator="cpu"'):
        trainer.fit(scs.SeparationModule(NOISY))


def test_anything_of_the_other_lightning_names_the_import(tmp_path, capsys):
    import lightning.pytorch as other

    for options in (
        {"callbacks": [Callback(), other.Callback()]},
        {"logger": other.loggers.CSVLogger(tmp_path)},
    ):
        with pytest.raises(scs.InputError, match="Import from pytorch_lightning"):
            run(NOISY, **options)
    for option in (
        ["--trainer.logger", "lightning.pytorch.loggers.TensorBoardLogger"],
        ["--trainer.callbacks+", "lightning.pytorch.callbacks.Timer"],
    ):
        assert fit(save_image(tmp_path / "a.npy"), tmp_path / "run", *option) == 2
        assert "Import from pytorch_lightning" in capsys.readouterr().err


def test_a_module_can_be_copied():
    module = scs.SeparationModule(NOISY)
    assert deepcopy(module).estimate.equal(module.estimate)


class Hungry(scs.Representation):
    def __init__(self, room):
        self.room, self.refused = room, 0

    def forward(self, images):
        if len(images) > self.room:
            self.refused += 1
            raise torch.OutOfMemoryError("CUDA out of memory")
        return {"steps": images.diff().square().mean((1, 2))}


def test_running_out_of_memory_shrinks_the_batch_for_good():
    method, hungry = scs.Vanilla(16, 4), Hungry(room=3)
    expected = run(NOISY, method=method, representation=Hungry(room=99)).signal
    np.testing.assert_allclose(run(NOISY, method=method, representation=hungry).signal, expected, atol=1e-3)
    assert hungry.refused == 3
    with pytest.raises(torch.OutOfMemoryError):
        run(NOISY, method=method, representation=Hungry(room=0))


def test_a_gpus_batch_follows_its_free_memory(monkeypatch):
    monkeypatch.setattr(torch.cuda, "memory_reserved", lambda _: 0)
    monkeypatch.setattr(torch.cuda, "memory_allocated", lambda _: 0)
    for free in (2e8, 1e9):
        monkeypatch.setattr(torch.cuda, "mem_get_info", lambda _, free=free: (free, 8e10))
        assert 2**17 * encoder._room(torch.device("cuda"), 2**17) * 410 == pytest.approx(free / 2)
