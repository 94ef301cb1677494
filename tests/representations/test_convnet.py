"""ConvNet against torchvision's own forward pass, on weights saved here; and users' own representations."""

import numpy as np
import pytest
import torch
import torchvision
from safetensors.torch import save_file
from scenes import rms, run, scene
from torchvision.transforms.functional import normalize

import scs_lightning as scs

CLEAN = (0.4 + 0.1 * np.stack([scene((32, 32), seed=seed)[0] for seed in range(3)])).clip(0, 1)


def trained_looking(model):
    generator = torch.Generator().manual_seed(0)
    for name, tensor in model.state_dict().items():
        if name.endswith("running_var"):
            tensor.uniform_(0.5, 1.5, generator=generator)
        elif tensor.is_floating_point():
            tensor.normal_(tensor.ndim == 1 and name.endswith("weight"), 0.1, generator=generator)
    return model.eval()


@pytest.fixture(scope="module")
def vgg(tmp_path_factory):
    layers = trained_looking(torchvision.models.vgg.make_layers([64, 64, "M", 128], batch_norm=True))
    path = tmp_path_factory.mktemp("weights") / "vgg.pth"
    torch.save(layers.state_dict(prefix="features."), path)
    return layers[:6], path


def energies(layers, image):
    inputs = normalize(torch.tensor(image), [0.485, 0.456, 0.406], [0.229, 0.224, 0.225])
    return layers(inputs[None])[0].square().mean((1, 2)).detach().numpy()


def test_vgg_features_of_floats_integers_and_grey(vgg):
    layers, phi = vgg[0], scs.ConvNet(weights=vgg[1]).train()
    counts = (CLEAN * 65535).round().astype(np.uint16)
    for image, same in ((CLEAN, CLEAN), (np.moveaxis(counts, 0, 2), CLEAN), (CLEAN[0], CLEAN[[0, 0, 0]])):
        np.testing.assert_allclose(
            phi.statistics(image)["features"], energies(layers, same), rtol=2e-3, atol=1e-6
        )


def test_resnet_stops_at_its_second_relu(tmp_path):
    model = trained_looking(torchvision.models.resnet18())
    save_file(model.state_dict(), tmp_path / "resnet.safetensors")
    block = model.layer1[0]
    layers = torch.nn.Sequential(
        model.conv1, model.bn1, model.relu, model.maxpool, block.conv1, block.bn1, block.relu
    )
    found = scs.ConvNet("resnet18", tmp_path / "resnet.safetensors").statistics(CLEAN)["features"]
    np.testing.assert_allclose(found, energies(layers, CLEAN), rtol=1e-3, atol=1e-6)


def test_separation_lowers_the_feature_error(vgg):
    noisy = CLEAN + 0.1 * np.random.default_rng(0).standard_normal(CLEAN.shape, np.float32)
    phi = scs.ConvNet(weights=vgg[1])
    scores = run(noisy, 0.1, representation=phi, reference=CLEAN).metrics
    expected = rms(energies(vgg[0], noisy) - energies(vgg[0], CLEAN))
    assert scores["rmse_features_noisy"] == pytest.approx(expected, rel=1e-3)
    assert scs.metrics.FeatureRMSE(phi)(torch.tensor(noisy), torch.tensor(CLEAN)) == pytest.approx(
        expected, rel=1e-3
    )
    assert scores["rmse_features"] < 0.5 * expected


def test_missing_weights_say_how_to_get_them(vgg, tmp_path, monkeypatch):
    def offline(*_, **__):
        raise OSError("no network")

    monkeypatch.setattr("torchvision.models._api.load_state_dict_from_url", offline)
    (tmp_path / "broken.pth").write_text("not weights")
    for phi, message in (
        (scs.ConvNet(), r"Fetch https://.*vgg19_bn.*\.pth"),
        (scs.ConvNet(weights=tmp_path / "none.pth"), "does not exist"),
        (scs.ConvNet(weights=tmp_path / "broken.pth"), "not a readable state dict"),
        (scs.ConvNet("resnet18", vgg[1]), "do not fit layer conv1"),
    ):
        with pytest.raises(scs.InputError, match=message):
            run(CLEAN, representation=phi)


class Moments(scs.Representation):
    def forward(self, images):
        return {"mean": images.mean((1, 2, 3)), "variance": images.var((1, 2, 3))}


def test_a_users_representation_sees_the_images_own_units():
    noisy = 30 * scene((64, 64))[1] + 100
    result = run(noisy, 15, scs.Vanilla(64, 20), representation=Moments())
    assert result.statistics["mean"] == pytest.approx(noisy.mean(), rel=1e-2)
    assert result.statistics["variance"] == pytest.approx(noisy.var() - 15**2, rel=1e-2)
    assert [axes.get_title() for axes in result.plot().axes[2:4]] == ["mean", "variance"]


@pytest.mark.parametrize(
    ("forward", "message"),
    [
        (lambda self, x: x.mean((1, 2, 3)), "returned a Tensor"),
        (lambda self, x: {"mean": x.mean()}, "leading N"),
        (lambda self, x: {"mean": x.detach().mean((1, 2, 3))}, "not differentiable"),
        (lambda self, x: {"log": (-x.abs()).log()}, "NaN or infinity"),
    ],
)
def test_a_faulty_representation_is_named(forward, message):
    with pytest.raises(scs.InputError, match=f"Faulty.*{message}"):
        run(CLEAN, representation=type("Faulty", (scs.Representation,), {"forward": forward})())


def test_a_users_network_is_run_in_evaluation_mode_and_left_as_it_was():
    class Dropping(scs.Representation):
        def __init__(self):
            self.layers = torch.nn.Sequential(torch.nn.BatchNorm2d(3), torch.nn.Dropout())

        def forward(self, images):
            return {"energy": self.layers(images).square().mean((2, 3))}

    phi = Dropping()
    result = run(CLEAN, 0.05, representation=phi)
    np.testing.assert_allclose(result.statistics["energy"], (result.signal**2).mean((1, 2)), rtol=1e-3)
    assert phi.layers.training
    assert phi.layers[0].num_batches_tracked == 0


@pytest.mark.parametrize(("unit", "offset"), [(1, 1e8), (1e-20, 0)])
def test_values_that_float32_cannot_follow_are_warned_of(unit, offset):
    with pytest.warns(scs.InputWarning, match="Float32 is too coarse"):
        scs.SeparationModule(
            scene()[1].astype(float) * unit + offset, scs.GaussianNoise(0.5 * unit), None, Moments()
        )
