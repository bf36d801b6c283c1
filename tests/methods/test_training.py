"""The scenes that the networks are trained on; and, where PyTorch is installed, the training."""

from typing import get_args

import numpy as np
import pytest

from nlxr.methods.nlsar.inputs import Inputs
from nlxr.methods.nlsar.learned import weights
from nlxr.methods.nlsar.learned.stage import Learned
from nlxr.methods.nlsar.presets import SPARSE
from nlxr.planes import Layout
from nlxr.training import sheets
from nlxr.training.ground import Ground
from nlxr.training.sensors import image


@pytest.mark.parametrize("seed", range(12))
def test_every_radar_has_the_mean_looks_and_correlation_that_it_states(seed):
    flat = Ground(np.ones((1, 256, 256), np.float32), np.zeros((1, 256, 256), np.float32))
    made = image(flat, np.random.default_rng(seed), np.random.default_rng(0))
    noise = (made.noisy / made.truth - 1) * np.sqrt(
        made.speckle.looks if made.looks is None else made.looks
    )
    assert abs(noise.mean()) < 0.04
    if made.noisy.min() < 1:  # Else it was clipped at a floor, which takes some of the variance.
        assert noise.var() == pytest.approx(1, abs=0.12)
        found = [np.mean(noise * np.roll(noise, 1, axis)) / noise.var() for axis in (1, 2)]
        np.testing.assert_allclose(found, made.speckle.correlation, atol=0.04)


@pytest.mark.parametrize("kind", get_args(sheets.Kind))
def test_the_truth_of_a_sheet_is_the_mean_of_its_input(kind):
    sheet = sheets.sheet(1, 2, SPARSE, kind)
    noisy, _, truth = np.split(sheet.planes[:-2], 3)
    assert np.mean(noisy / truth, where=noisy > 0) == pytest.approx(1, abs=0.02)
    crops = sheets.batch([sheet], np.random.default_rng(0), 3, 72)
    assert all(np.isfinite(each).all() for each in crops)


def test_a_twin_has_the_same_ground_and_other_speckle():
    one, other = (np.split(sheets.sheet(1, 2, SPARSE, draw=k).planes[:-2], 3) for k in (0, 1))
    np.testing.assert_array_equal(one[2], other[2])
    assert np.mean(one[0] != other[0]) > 0.5


def test_the_kernels_answer_as_the_network_that_is_trained(monkeypatch):
    torch = pytest.importorskip("torch", reason="training needs the `train` extra")
    from nlxr.training.descent import descend
    from nlxr.training.model import Model, tensors

    torch.manual_seed(0)
    sheet, model = sheets.sheet(1, 2, SPARSE), Model("small")
    gains = list(descend(model, [sheet], range(120), 120, 0.5, 0))
    assert np.mean(gains[-20:]) > np.mean(gains[:20]) + 0.5

    class Upright:
        """Draws the top left crop, as it lies."""

        def integers(self, high, size=None):
            return np.zeros(size or (), int)

        def choice(self, values, count):
            return [1] * count

    crop = tensors(sheets.Batch(*(each[None] for each in sheets.crop(sheet, Upright(), 96))))
    monkeypatch.setattr(weights, "shipped", lambda name: model.arrays())
    noisy, pilot, _ = np.split(sheet.planes[:-2, :96, :96], 3)
    stage = Learned(Layout(len(noisy)), sheet.speckle, "small")
    assert np.ptp(sheet.planes[-1]) == 0  # The looks are even.
    result = stage(Inputs(noisy, sheet.planes[-2, :96, :96], None), pilot, (stage.halo,) * 2)
    inner = np.s_[: len(noisy), stage.halo : -stage.halo, stage.halo : -stage.halo]
    expected = pilot[inner] * np.exp(model.gains(crop)[0].detach().numpy()[inner])
    np.testing.assert_allclose(result, expected, rtol=1e-3)
