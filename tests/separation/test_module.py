"""The module under Lightning: a plain Trainer, logging, checkpoints, and no trace left behind."""

import csv
import logging
import os
import random
import signal
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial

import numpy as np
import pytest
import torch
from pytorch_lightning import Callback, Trainer
from pytorch_lightning.callbacks import EarlyStopping, LambdaCallback, ModelCheckpoint
from scenes import QUICK_METHODS, every_method, run, scene

import scs_lightning as scs

CLEAN, NOISY = scene()
pytestmark = pytest.mark.filterwarnings("ignore:`max_epochs` was not set")


def module_of(method, image=NOISY):
    return scs.SeparationModule(observed=image, noise=scs.GaussianNoise(0.5), method=method, reference=CLEAN)


@every_method
@pytest.mark.slow
def test_a_plain_trainer_logs_every_step_and_stops(method, tmp_path):
    module = module_of(method)
    assert [tuple(parameter.shape) for parameter in module.parameters()] == [(1, 48, 48)]
    Trainer(default_root_dir=tmp_path, accelerator="cpu").fit(module)
    result = module.result()
    np.testing.assert_array_equal(result.signal, run(NOISY, method=method).signal)
    with next(tmp_path.rglob("metrics.csv")).open() as file:
        rows = list(csv.DictReader(file))
    assert [int(row["step"]) for row in rows] == list(range(module.total_steps))
    assert float(rows[-1]["psnr"]) == pytest.approx(result.metrics["psnr_signal"])
    assert float(rows[-1]["error_C01"]) == pytest.approx(result.metrics["error_C01"])


@every_method
@pytest.mark.slow
def test_a_run_resumed_at_any_step_ends_where_an_unbroken_one_does(method, tmp_path):
    saver = ModelCheckpoint(tmp_path, "{step}", every_n_train_steps=1, save_top_k=-1)
    unbroken = run(NOISY, method=method, callbacks=[saver])
    for step in (3, 5, 8, 9):
        if step < len(unbroken.history):
            path = tmp_path / f"step={step}.ckpt"
            assert torch.load(path, weights_only=True)["scs_lightning"]["format_version"] == 3
            resumed = run(NOISY, method=method, ckpt_path=path)
            np.testing.assert_array_equal(resumed.signal, unbroken.signal)
            np.testing.assert_array_equal(resumed.denoised, unbroken.denoised)
            assert resumed.history == unbroken.history


@pytest.fixture
def stopped(tmp_path):
    module, trainer = (
        module_of(QUICK_METHODS["Diffusive"]()),
        Trainer(max_steps=7, logger=False, default_root_dir=tmp_path),
    )
    trainer.fit(module)
    trainer.save_checkpoint(tmp_path / "stopped.ckpt")
    return module, tmp_path / "stopped.ckpt"


def test_a_run_stopped_by_max_steps_says_so_and_resumes(stopped, tmp_path):
    with pytest.warns(scs.InputWarning, match="7 of 10 steps"):
        stopped[0].result()
    method = QUICK_METHODS["Diffusive"]()
    module = module_of(method)
    Trainer(logger=False, enable_checkpointing=False).fit(module, ckpt_path=stopped[1])
    np.testing.assert_array_equal(module.result().signal, run(NOISY, method=method).signal)


def test_checkpoints_of_other_problems_and_newer_formats_are_refused(stopped):
    method, path = QUICK_METHODS["Diffusive"](), stopped[1]
    for image, sigma, other in (
        (NOISY.T, 0.5, method),
        (NOISY, 0.7, method),
        (NOISY, 0.5, scs.Vanilla(4, 10)),
    ):
        with pytest.raises(scs.InputError, match="another image, noise or method"):
            run(image, sigma, other, ckpt_path=path)
    with pytest.raises(scs.InputError, match="differs in color, angles"):
        run(NOISY, scs.GaussianNoise(0.5, "pink"), method, representation=scs.WPH(angles=6), ckpt_path=path)
    checkpoint = torch.load(path)
    checkpoint["scs_lightning"]["format_version"] += 1
    torch.save(checkpoint, path)
    with pytest.raises(scs.InputError, match="Upgrade"):
        run(NOISY, method=method, ckpt_path=path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"devices": 2, "strategy": "ddp"}, "scs fit"),
        ({"precision": "64-true"}, "float32"),
        ({"gradient_clip_val": 0.1}, "true gradients"),
        ({"logger": "WandbLogger"}, "Logger instance"),
        ({"ckpt_path": "none.ckpt"}, "does not exist"),
        ({"ckpt_path": __file__}, "not a checkpoint"),
    ],
)
def test_trainers_that_would_spoil_the_result_are_refused(options, message):
    with pytest.raises(scs.InputError, match=message):
        run(NOISY, accelerator="cpu", **options)


@pytest.mark.parametrize("noise", [scs.GaussianNoise(), scs.CrossesNoise(0.01)])
@pytest.mark.slow
def test_a_seed_repeats_and_nothing_global_changes(noise, tmp_path, monkeypatch):
    def state():
        handlers = signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM)
        generators = torch.get_rng_state().tolist(), np.random.get_state()[1].tolist(), random.getstate()
        return generators, torch.get_num_threads(), handlers, os.listdir()

    monkeypatch.chdir(tmp_path)
    method, before = scs.Refined(2, 2, 1, 5), state()
    first, again, other = (run(NOISY, noise, method, seed=seed).signal for seed in (1, 1, 2))
    assert state() == before
    assert (first == again).all()
    assert (first != other).any()


def test_ctrl_c_is_a_keyboard_interrupt_and_still_works_afterwards():
    class Interrupt(Callback):
        def on_train_batch_end(self, *_):
            raise KeyboardInterrupt

    handler = signal.getsignal(signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        run(NOISY, callbacks=[Interrupt()])
    assert signal.getsignal(signal.SIGINT) is handler


def test_a_batch_too_large_to_keep_is_drawn_again_alike(monkeypatch):
    method = scs.Vanilla(10, 4)
    kept = run(NOISY, method=method).signal
    monkeypatch.setattr("scs_lightning.noise.sampler._KEPT_VALUES", 0)
    np.testing.assert_array_equal(run(NOISY, method=method).signal, kept)


def test_importing_the_package_loads_no_heavy_library():
    code = "import sys, scs_lightning; print({'torch', 'numba', 'pytorch_lightning'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


@contextmanager
def default_float64():
    torch.set_default_dtype(torch.float64)
    try:
        yield
    finally:
        torch.set_default_dtype(torch.float32)


@pytest.mark.parametrize("mode", [torch.inference_mode, partial(torch.autocast, "cpu"), default_float64])
@pytest.mark.parametrize("noise", [scs.GaussianNoise(0.5, "pink"), scs.CrossesNoise(0.01)])
@pytest.mark.slow
def test_the_callers_modes_change_nothing(mode, noise):
    method = scs.Refined(2, 3, 1, 5, 4, 2)
    expected = run(NOISY, noise, method).signal
    with mode():
        module = scs.SeparationModule(NOISY, noise, method, reference=CLEAN)
        Trainer(logger=False, enable_checkpointing=False).fit(module)
        np.testing.assert_allclose(module.result().signal, expected, atol=1e-3)


def test_early_stopping_counts_steps():
    assert len(run(NOISY, callbacks=[EarlyStopping("loss", min_delta=1e3, patience=2)]).history) == 3


def test_threads_get_the_same_result_and_leave_the_logging_as_it_was():
    level, expected = logging.getLogger("lightning_fabric").level, run(NOISY).signal
    job = partial(
        scs.separate, noise=scs.GaussianNoise(0.5), method=QUICK_METHODS["Vanilla"](), progress=False
    )
    with ThreadPoolExecutor(3) as pool:
        for result in pool.map(job, [NOISY] * 3):
            np.testing.assert_array_equal(result.signal, expected)
    assert logging.getLogger("lightning_fabric").level == level


@pytest.mark.parametrize("optimizer", [None, partial(torch.optim.Adam, lr=0.1)])
@pytest.mark.parametrize("steps", [1, 3])
def test_the_logged_loss_is_that_of_the_steps_result(optimizer, steps):
    """Under next to no noise, the loss of the identity is a sum of squares."""
    method = scs.Vanilla(2, steps, optimizer)
    result = run(NOISY, 1e-6, method, representation=scs.Linear(), initial=CLEAN)
    unit = np.hypot(NOISY.std(), NOISY.mean())
    expected = np.sum((result.signal - NOISY) ** 2) / unit**2
    assert result.history[-1]["loss"] == pytest.approx(expected, rel=1e-3, abs=1e-6)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"method": scs.Diffusive(2, 4, 5, alphas=[0.8, 0.6])}, "alphas"),
        ({"method": scs.Diffusive(2, 6, 5)}, "samples"),
        ({"seed": 1}, "seed"),
    ],
)
def test_a_checkpoint_refuses_other_settings(stopped, change, words):
    with pytest.raises(scs.InputError, match=f"differs in [^,]*{words}\\."):
        run(NOISY, **{"method": QUICK_METHODS["Diffusive"]()} | change, ckpt_path=stopped[1])


def test_a_checkpoint_refuses_other_weights_in_the_representation(tmp_path):
    matrix = np.random.default_rng(0).standard_normal((2, 5, NOISY.size))
    saver, path = ModelCheckpoint(tmp_path, "{step}", every_n_train_steps=5), tmp_path / "step=5.ckpt"
    whole = run(NOISY, representation=scs.Linear(matrix[0]), callbacks=[saver])
    assert (run(NOISY, representation=scs.Linear(matrix[0]), ckpt_path=path).signal == whole.signal).all()
    with pytest.raises(scs.InputError, match="settings or weights"):
        run(NOISY, representation=scs.Linear(matrix[1]), ckpt_path=path)


def test_threads_leave_the_warning_filters_and_torchs_default_as_they_were():
    def of_a_new_thread():
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(torch.get_num_threads).result()

    def work(seed):
        time.sleep(0.02 * seed)  # so that some begin while others hold torch to one thread
        result = scs.separate(
            NOISY, scs.GaussianNoise(0.5), method=scs.Vanilla(2, 3), seed=seed, progress=False
        )
        return result.measure(np.std, draws=2, progress=False)

    work(0)  # the imports of a first run add filters of their own
    own = torch.get_num_threads()
    torch.set_num_threads(3)
    try:
        filters = list(warnings.filters)
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(work, range(6)))
        assert (of_a_new_thread(), warnings.filters) == (3, filters)
    finally:
        torch.set_num_threads(own)


@pytest.mark.filterwarnings("error:.*barebones")
def test_a_run_is_the_same_whether_or_not_a_callback_reads_its_log():
    seen = []
    reader = LambdaCallback(on_train_end=lambda trainer, _: seen.append(trainer.callback_metrics["loss"]))
    watched, unwatched = run(NOISY, callbacks=[reader]), run(NOISY)
    assert watched.history == unwatched.history
    assert float(seen[0]) == pytest.approx(unwatched.history[-1]["loss"])
