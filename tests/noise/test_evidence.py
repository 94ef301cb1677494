"""What may be the scene is not taken for noise, and what is left open is said."""

import io
import warnings

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from scenes import fitted, rms, run
from scipy.ndimage import gaussian_filter, laplace
from synthetic.fields import filaments, gaussian_field, sky

import scs_lightning as scs
from scs_lightning.noise.estimation.compression import find_compression
from scs_lightning.noise.gaussian_model import Doubt

SIDE = 144
ROWS, COLUMNS = np.indices((SIDE, SIDE))
CLOUD = filaments((SIDE, SIDE), 4).astype(float)
TINT = np.array([1, 0.9, 0.75])


def white(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape or (SIDE, SIDE))


def unit(values):
    return (values - values.mean()) / values.std()


def smooth(*shape, seed=0):
    return unit(gaussian_filter(white(*shape, seed=seed), 0.9, mode="wrap", axes=(0, 1)))


def eight_bits(values):
    return np.asarray(values).round().clip(0, 255).astype(np.uint8)


def fur(length=2):
    """Hairs everywhere, whose direction changes from place to place."""
    along, across = (
        unit(gaussian_filter(white(seed=8), widths)) for widths in ((length, 0.7), (0.7, length))
    )
    return 128 + 22 * np.where(gaussian_filter(CLOUD, 8) > 0, along, across)


def grain():
    """A texture that is nothing but correlated noise, in brightness alone."""
    return (128 + 25 * np.tanh(gaussian_filter(CLOUD, 4)) + 14 * smooth(seed=9))[..., None] * TINT


def page(size=10, paper=255, ink=0, antialiased=True):
    image, rng = Image.new("L", (SIDE, SIDE), paper), np.random.default_rng(0)
    draw = ImageDraw.Draw(image)
    draw.fontmode = "L" if antialiased else "1"
    for top in range(0, SIDE, int(1.2 * size)):
        words = "".join(rng.choice(list("abcdefgh klmnop 0123"), 40))
        draw.text((2, top), words, fill=ink, font=ImageFont.load_default(size))
    return np.asarray(image)


def bars(widest=4):
    widths = np.random.default_rng(1).integers(1, widest + 1, SIDE)
    return np.tile(np.repeat(np.arange(SIDE) % 2, widths)[:SIDE], (SIDE, 1)).astype(float)


def jpeg(pixels, **options):
    Image.fromarray(pixels).save(file := io.BytesIO(), "JPEG", **options)
    return np.asarray(Image.open(file))


def advice(image, noise=None, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        scs.SeparationModule(image, noise, representation=scs.WPH(periodic=False), **options)
    return [str(each.message) for each in caught]


def gain(noisy, clean, noise=None):
    options = {"method": scs.Refined(steps=3, correction_steps=1), "representation": scs.WPH(periodic=False)}
    denoised = run(noisy, noise or scs.GaussianNoise(), **options).denoised
    return 20 * np.log10(rms(noisy - clean) / rms(denoised - clean))


@pytest.mark.parametrize("sigma", [(5, 5, 5), (6, 3, 9)])
@pytest.mark.parametrize("step", [1, 1e-9])
@pytest.mark.slow
def test_a_floor_in_colour_shows_white_noise_under_any_texture(sigma, step):
    sampler = fitted(np.round((grain() + sigma * white(SIDE, SIDE, 3)) / step) * step)
    assert sampler.gaussian.sigma.ravel() == pytest.approx(sigma, rel=0.12)
    assert sampler.gaussian.model.power is sampler.gaussian.model.mixing is None


def test_grey_fur_is_left_to_the_scene_with_one_warning():
    noisy = eight_bits(fur() + 5 * white())
    assert fitted(noisy).sigma == pytest.approx(5, rel=0.15)
    assert gain(noisy, fur()) > 0.5
    assert gain(noisy, fur(), scs.GaussianNoise(color="auto")) < -3
    (message,) = advice(noisy)
    assert "hides the noise" in message
    assert "auto" not in message


def test_a_clean_texture_has_next_to_no_noise():
    assert fitted(eight_bits(fur())).sigma < 1
    assert fitted(eight_bits(fur()[..., None] * TINT)).sigma < 1


def test_a_cameras_noise_is_still_noise_where_it_hides_no_edges():
    noisy = eight_bits(128 + 60 * np.tanh(4 * gaussian_filter(CLOUD, 6)) + 8 * smooth())
    assert fitted(noisy).sigma == pytest.approx(8, rel=0.15)
    assert advice(noisy) == []


def test_a_level_rises_with_the_noise_of_a_bright_part_and_less_with_its_fur():
    def level_in_the_light(detail):
        noisy = eight_bits(np.where(COLUMNS < 70, 50, 180 + detail) + 3 * smooth())
        return np.broadcast_to(fitted(noisy).gaussian.sigma[0], noisy.shape)[:, 80:].mean()

    assert level_in_the_light(6 * smooth(seed=1)) == pytest.approx(np.hypot(3, 6), rel=0.2)
    assert level_in_the_light(6 * unit(fur(4))) ** 2 < 3**2 + 6**2 / 2


@pytest.mark.parametrize(
    "image",
    [
        page(),
        page(8, antialiased=False),
        page(22, paper=200, ink=40),
        eight_bits(page()[..., None] * TINT),
        eight_bits(255 * (white() > 0)),
        eight_bits(255 * np.kron(white(36, 36) > 0, np.ones((4, 4)))),
        eight_bits(255 * bars()),
    ],
    ids=["text", "bilevel", "large", "coloured", "dots", "tiles", "barcode"],
)
@pytest.mark.slow
def test_a_drawing_comes_back_as_it_was(image):
    result = run(image, scs.GaussianNoise(), scs.Refined())
    assert abs(result.denoised - image).max() < 0.01
    assert abs(result.signal - image).max() < 0.5
    (message,) = advice(image)
    assert message.startswith("No noise was found")


@pytest.mark.parametrize(
    "clean", [page(8, 220, 30), 30 + 200.0 * np.kron(white(72, 72) > 0, np.ones((2, 2)))]
)
def test_noise_is_measured_between_the_strokes_of_a_drawing(clean):
    assert fitted(eight_bits(clean + 5 * white())).sigma == pytest.approx(5, rel=0.2)


@pytest.mark.parametrize("rate", [0.05, 0.5])
def test_a_few_counts_on_a_ground_of_zeros_are_no_drawing(rate):
    counts = np.random.default_rng(0).poisson(rate * np.exp(CLOUD.clip(max=2)))
    assert fitted(counts).sigma == pytest.approx(counts.mean() ** 0.5, rel=0.2)


@pytest.mark.parametrize(
    "clean",
    [bars(), bars().T, bars(1) * (white(1, SIDE) > 0), bars() + CLOUD],
    ids=["code", "turned", "fine", "fence"],
)
def test_bars_are_no_stripes(clean):
    noisy = clean + 0.1 * white()
    assert 0.07 < fitted(noisy).sigma < 0.12
    assert advice(noisy, scs.GaussianNoise(0.1)) == []


def test_stripes_on_an_empty_frame_are_left_until_the_user_vouches_for_them():
    frame = 0.2 * white() + white(SIDE, 1, seed=1)
    (message,) = advice(frame)
    assert 'color="auto"' in message
    assert fitted(frame).sigma == pytest.approx(0.2, rel=0.1)
    assert fitted(frame).model.alternative.gaussian.sigma.item() == pytest.approx(1, rel=0.25)
    assert fitted(frame, scs.GaussianNoise(color="auto")).sigma == pytest.approx(1, rel=0.25)


def test_stripes_stronger_than_the_scene_are_still_stripes():
    assert "striped along rows" in str(fitted(CLOUD + 0.4 * white() + 2 * white(SIDE, 1, seed=1)).model.noise)


@pytest.mark.parametrize(("quality", "subsampling"), [(50, 2), (75, 0), (85, 2)])
@pytest.mark.parametrize(
    "change", [lambda x: x, lambda x: x[:, 3:, 5:], lambda x: x[::-1, ::-1].swapaxes(1, 2)]
)
def test_the_step_of_a_jpeg_is_that_of_its_table(quality, subsampling, change):
    source = eight_bits(grain() + 8 * smooth(SIDE, SIDE, 3))
    Image.fromarray(source).save(file := io.BytesIO(), "JPEG", quality=quality, subsampling=subsampling)
    table = np.reshape(Image.open(file).quantization[0], (8, 8))
    order = np.indices((8, 8)).sum(0)
    found = find_compression(change(np.moveaxis(np.asarray(Image.open(file), np.float32), 2, 0)))
    assert found.step == pytest.approx(np.median(table[(order > 0) & (order < 4)]), rel=0.1)
    assert found.colour_cell == (2 if subsampling else 1)


def test_no_jpeg_is_seen_in_other_pixels_or_under_added_noise():
    for image in (eight_bits(fur()), page(), eight_bits(jpeg(eight_bits(fur()), quality=75) + 5 * white())):
        assert find_compression(image[None].astype(np.float32)) is None


@pytest.mark.slow
def test_a_jpeg_gains_from_its_quantisation(monkeypatch):
    planes = [np.tanh(3 * gaussian_filter(each, 7)) for each in (CLOUD, CLOUD.T, CLOUD[::-1])]
    clean = 128 + 50 * planes[0][..., None] + 12 * np.stack(planes, 2)
    noisy = jpeg(
        eight_bits(clean + 2.5 * smooth()[..., None] + 2 * smooth(SIDE, SIDE, 3, seed=1)), quality=75
    )
    assert "compressed" in str(fitted(noisy / 255).model.noise)
    with_it = gain(noisy, clean)
    monkeypatch.setattr("scs_lightning.noise.estimation.surface.compression_of", lambda evidence: None)
    assert with_it > gain(noisy, clean) + 0.5


@pytest.mark.parametrize("share", [0.03, 0.2])
def test_the_spectrum_and_the_levels_are_estimated_between_scattered_holes(share):
    holes = np.where(np.random.default_rng(2).random((SIDE, SIDE)) < share, np.nan, 0)
    camera = fitted((60 * np.tanh(4 * gaussian_filter(CLOUD, 6)) + 8 * smooth()).round() + holes)
    assert camera.sigma == pytest.approx(8, rel=0.15)
    sigma = np.where(COLUMNS < 80, 0.25, 0.8)
    assert np.median(abs(np.log(fitted(CLOUD + sigma * white() + holes).gaussian.sigma[0] / sigma))) < 0.12


def test_too_many_holes_and_too_few_pixels_are_said():
    noisy = CLOUD + 0.5 * white()
    sieve = np.where(white(seed=3) > -0.1, np.nan, noisy)
    assert advice(sieve)[0].startswith("Too few good pixels adjoin")
    assert fitted(sieve).gaussian.model.uncertainty > 0.2
    assert fitted(noisy[:40, :40]).gaussian.model.doubt is Doubt.SIZE
    assert str(fitted(noisy[:40, :40]).model.noise).endswith("too few pixels to tell more")


def test_a_thin_frame_of_padding_does_not_lower_the_level():
    noisy = np.pad((CLOUD + 0.5 * white())[3:-3, 3:-3], 3)
    assert fitted(noisy).sigma == pytest.approx(0.5, rel=0.06)


def rough(geometry):
    """A signal, and the σ of a noise that is as strong as its finest detail."""
    if geometry == "line":
        return np.cumsum(white(4096, seed=4)), 0.5
    return sky(32) + 0.25 * sky(32, 1) * white(12 * 32**2, seed=4), 0.25


@pytest.mark.parametrize("geometry", ["line", "sphere"])
@pytest.mark.slow
def test_error_bars_allow_for_a_signals_own_finest_detail(geometry):
    clean, sigma = rough(geometry)
    noisy, representation = clean + sigma * white(len(clean)), scs.WPH(periodic=False)
    truth = representation.statistics(clean, geometry=geometry)["S11"]

    def worst_miss(noise):
        result = run(noisy, noise, scs.Refined(), representation=representation, geometry=geometry)
        return (abs(result.statistics["S11"] - truth) / result.statistics_error["S11"]).max()

    assert worst_miss(scs.GaussianNoise()) < 3 < worst_miss(scs.GaussianNoise(color="white"))


def test_a_small_image_tells_shared_grain_from_shared_texture():
    scene = 120 + 20 * gaussian_filter(CLOUD, 2)[:52, :52, None] * TINT
    assert fitted(eight_bits(scene + 12 * white(52, 52, 1))).sigma == pytest.approx(12, rel=0.1)
    furry = fitted(eight_bits(fur()[:52, :52, None] * TINT + 4 * white(52, 52, 3)))
    assert furry.sigma == pytest.approx(4, rel=0.15)


@pytest.mark.parametrize("slope", [1.5, 2])
def test_a_slowly_falling_field_is_not_its_own_floor(slope):
    field = gaussian_field((SIDE, SIDE), slope)[0]
    finest = fitted(field, scs.GaussianNoise(color="white")).sigma
    assert fitted(field).sigma < 0.5 * finest
    assert len(advice(field)) == 1
    assert fitted(field + 3 * finest * white(seed=1)).sigma == pytest.approx(3 * finest, rel=0.1)


@pytest.mark.parametrize("seed", range(3))
def test_bars_of_many_shades_on_a_scene_are_not_taken_away_as_stripes(seed):
    rng = np.random.default_rng(seed)
    bars = np.repeat(rng.standard_normal(200), rng.integers(1, 4, 200))[:200]
    assert fitted(filaments((200, 200), seed) + bars + 0.1 * rng.standard_normal((200, 200))).sigma < 0.15


def test_noise_whose_power_rises_steeply_is_found_with_its_spectrum():
    noise = laplace(np.random.default_rng(0).standard_normal((160, 160)), mode="wrap") / 10
    found = fitted(filaments((160, 160)) + noise).gaussian
    assert found.sigma.item() == pytest.approx(noise.std(), rel=0.1)
    assert found.model.power[0, 80, 80] == pytest.approx(64 / 20, rel=0.15)  # the stencil's own
    assert found.model.power[0, 20, 20] < 0.25
