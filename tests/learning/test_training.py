"""Training, against the truth that it never sees."""

import warnings

import numpy as np
import pytest
import torch
from pytorch_lightning import Callback
from pytorch_lightning.callbacks import ModelCheckpoint, Timer
from scenes import no_advice, rms, run
from synthetic.instruments import gain
from synthetic.trained import NOISE, SMALL, pair, small_denoiser

import scs_lightning as scs
from scs_lightning.learning.crops import crops_of
from scs_lightning.learning.examples import Arrays, Example
from scs_lightning.learning.muon import Muon, orthogonalised
from scs_lightning.learning.pool import Pool
from scs_lightning.learning.validation import Exam
from scs_lightning.noise import add_noise
from scs_lightning.restorers.trained.denoiser import digest_of, network_of

pytestmark = pytest.mark.slow

X, Y = pair(9)
CPU = torch.device("cpu")


class Rates(Callback):
    def __init__(self):
        self.seen = []

    def on_train_batch_end(self, trainer, module, *_):
        self.seen.append(trainer.optimizers[0].param_groups[0]["lr"])


def test_noisy_images_alone_teach_it_to_denoise_another():
    assert gain(X, Y, scs.denoise(Y, NOISE, small_denoiser())) > 6


def test_its_score_without_a_clean_image_is_the_true_error():
    clean, noisy = pair(7, (256, 256))
    scores = Exam.of(Example(noisy[None], NOISE, clean[None]), 0, CPU).scores(
        network_of(small_denoiser(), CPU)
    )
    error = rms(scs.denoise(noisy, NOISE, small_denoiser()) - clean)
    assert scores["val_error"] == pytest.approx(error**2 / 0.25, abs=0.015)
    assert scores["val_psnr"] == pytest.approx(20 * np.log10(np.ptp(clean) / error), abs=0.01)


@pytest.mark.parametrize("clean", [False, True])
def test_a_sparse_noise_is_learned_from_its_samples(clean):
    noise, fields = scs.CrossesNoise(0.005, 3), [pair(seed, (64, 64))[0] for seed in range(3)]
    images = fields if clean else [add_noise(each, noise, seed) for seed, each in enumerate(fields)]
    denoiser, noisy = (
        scs.train(images, noise, clean, max_steps=400, **SMALL),
        add_noise(X[:93, :90], noise, 9),
    )
    assert gain(X[:93, :90], noisy, scs.denoise(noisy, noise, denoiser)) > 6
    assert 0 < denoiser.trained_on["val_error"] < 0.4
    if not clean:  # the network for one image is cut so short that the set's must take over
        joined = run(noisy, noise, scs.Refined(steps=2, training_steps=10, denoiser=denoiser))
        assert gain(X[:93, :90], scs.denoise(noisy, noise, denoiser), joined.denoised) > -0.2


def test_sizes_depths_colours_and_gaps_mix_and_a_useless_image_is_named():
    colour = np.stack([pair(seed, (40, 70))[1] for seed in range(3)], 2)
    images = [
        (20 * colour + 120).astype("u1"),
        (3000 * Y + 2e4).clip(0).astype("u2"),
        1e-9 * Y[:20, :50].astype("f8"),
    ]
    images += [np.where(np.eye(96) > 0, np.nan, Y), np.ones((32, 32)), Y[:5]]
    with pytest.warns(scs.InputWarning) as caught:
        denoiser = scs.train(images, max_steps=120, **SMALL)
    messages = " ".join(str(each.message) for each in caught)
    assert "Image 4: It has no noise" in messages
    assert "Image 5: It is 5×96" in messages
    assert (denoiser.trained_on["images"], denoiser.trained_on["ranges"]["colour"]) == (4, [0, 1])
    with no_advice():
        assert gain(X, Y, denoiser(Y)) > 4


def test_the_rate_falls_to_zero_within_max_time():
    rates, timer = Rates(), Timer({"seconds": 3})
    with no_advice():
        scs.train([X], NOISE, True, callbacks=[rates, timer], max_steps=10**6, **SMALL)
    assert rates.seen[-1] == 0 < max(rates.seen)


def test_a_seed_repeats_and_a_checkpoint_goes_on_with_the_schedule(tmp_path):
    def trained(**options):
        rates = Rates()
        options["callbacks"] = [rates, *options.get("callbacks", [])]
        with no_advice():
            return digest_of(scs.train([X], NOISE, True, max_steps=8, **SMALL, **options)), rates.seen

    state = torch.get_rng_state()
    first, rates = trained(callbacks=[ModelCheckpoint(tmp_path, "{step}", every_n_train_steps=5)])
    assert trained()[0] == first != trained(seed=1)[0]
    assert trained(ckpt_path=tmp_path / "step=5.ckpt")[1] == rates[5:]
    assert torch.get_rng_state().equal(state)


def test_a_huge_set_streams_through_a_small_pool():
    class Endless:
        read = 0

        def __len__(self):
            return 100_000

        def __getitem__(self, index):
            Endless.read += 1
            return X

    pool = Pool(Arrays(Endless(), NOISE, True, 0), range(100_000), True, room=2**20, seed=0)
    pool.renew(10 * 128**2, np.inf, None, CPU)
    assert (Endless.read, pool.position) == (10, 10)
    assert 2**19 < sum(each.size for each in set(pool.choose(200, np.random.default_rng(0)))) <= 2**20


def test_a_large_image_is_cut_unless_its_noise_is_a_map():
    image = np.tile(Y, (1, 3, 6))
    assert [each.observed.shape for each in Example(image, NOISE).windows(256)] == [(1, 144, 192)] * 6
    assert len(Example(image, scs.GaussianNoise(np.ones(image.shape[1:]))).windows(256)) == 1


def test_crops_keep_the_direction_and_the_level_of_the_noise():
    rows = scs.NoiseBank(np.random.default_rng(0).standard_normal((40, 96, 1)).repeat(96, 2))
    uneven = scs.GaussianNoise(np.where(np.indices(X.shape)[1] < 48, 0.1, 1.0))
    for noise in (rows, uneven):
        (pool := Pool(Arrays([X], noise, True, 0), [0], True, 2**24, 0)).renew(1, np.inf, None, CPU)
        crops = crops_of(pool.choose(64, chance := np.random.default_rng(0)), 32, True, chance)
        if noise is rows:
            assert crops.noise.diff().abs().max() < 0.01 < crops.noise.std()
        else:
            for where in (crops.level < 0.5, crops.level > 0.5):
                assert (crops.noise / crops.level)[where].std() == pytest.approx(3**-0.5, rel=0.05)


def test_muon_steps_along_the_polar_factor_and_keeps_the_norm():
    generator = torch.Generator().manual_seed(0)
    left, _, right = torch.linalg.svd(matrix := torch.randn(8, 72, generator=generator), full_matrices=False)
    assert (
        torch.cosine_similarity(orthogonalised(matrix).float().flatten(), (left @ right).flatten(), 0) > 0.98
    )
    weight, bias, twin = torch.randn(8, 8, 3, 3, generator=generator), torch.ones(3), torch.ones(3)
    ours, theirs, norm = (
        Muon([weight], [weight, bias], 0.1, 0.01),
        torch.optim.Adam([twin], 0.01, (0.9, 0.99)),
        weight.norm(),
    )
    ours.set_rates(1)
    for _ in range(5):
        weight.grad, bias.grad, twin.grad = matrix.view(8, 8, 3, 3), bias**3, twin**3
        ours.step()
        theirs.step()
    torch.testing.assert_close((weight.norm(), bias), (norm, twin))


@pytest.mark.parametrize(
    ("images", "options", "message"),
    [
        ([], {}, "a list of one or more"),
        (Y, {}, "a list of one or more"),
        ("photos", {}, "use `scs train`"),
        ([X], {"clean": True, "noise": None}, "Clean images do not show the noise"),
        (["a.png"], {}, "no image to train on. Image 0: It is not an array"),
        ([Y], {"crop": 30}, "multiple of 4"),
        ([Y], {"epochs": 3}, "no option epochs"),
        ([Y], {"precision": "64-true"}, "precision is"),
        ([Y], {"ckpt_path": "missing.ckpt"}, "does not exist"),
    ],
)
def test_what_cannot_be_trained_on_is_refused(images, options, message):
    with warnings.catch_warnings(action="ignore"), pytest.raises(scs.InputError, match=message):
        scs.train(images, **{"noise": NOISE, "max_steps": 1, "progress": False} | options)
