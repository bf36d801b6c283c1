"""The presets keep the scene's power, and leave no marks of their own."""

import numpy as np
import pytest
from scipy import ndimage

from nlxr.methods.nlsar.inputs import Inputs
from nlxr.noise.simulate import speckled
from nlxr.noise.speckle import Speckle
from nlxr.planes import Layout, to_matrices
from nlxr.simulation.landscape import Landscape
from nlxr.simulation.scattering import truth_of
from tests.helpers import CORRELATED, ONE, WHITE, filtered, prepared

every_preset = pytest.mark.parametrize("preset", ["fast", "balanced", "best"])


def town(modality):
    truth = truth_of(Landscape(np.arange(90, 186), np.arange(310, 406), 0), modality)
    return ndimage.gaussian_filter(truth, (0, 0.8, 0.8))


@every_preset
@pytest.mark.parametrize(
    ("modality", "layout", "speckle"),
    [("intensity", ONE, CORRELATED), ("insar", Layout(2, True), WHITE)],
)
def test_a_town_keeps_the_power_of_each_channel(preset, modality, layout, speckle):
    noisy = speckled(town(modality), layout, speckle, 1)
    result = filtered(noisy, layout, speckle, preset=preset)
    kept, given = (each[: layout.channels].sum((1, 2)) for each in (result, noisy))
    np.testing.assert_allclose(kept, given, rtol=0.01)


def test_power_is_returned_with_no_change_of_phase_or_coherence():
    layout = Layout(3, True)
    estimate = town("polsar")
    noisy = speckled(estimate * 1.1, layout, WHITE, 2)
    result = estimate.copy()
    inputs = Inputs(noisy, np.ones((96, 96), np.float32), None)
    prepared(layout, preset="fast").power.restore(inputs, result, (5, -3))
    np.testing.assert_allclose(result[:3].sum((1, 2)), noisy[:3].sum((1, 2)), rtol=1e-3)

    def coherences(planes):
        roots = np.sqrt(np.moveaxis(planes[:3], 0, -1))
        return to_matrices(planes, layout) / roots[..., None] / roots[..., None, :]

    np.testing.assert_allclose(coherences(result), coherences(estimate), atol=1e-5)


@every_preset
def test_water_takes_no_power_from_the_town_beside_it(preset):
    truth = town("intensity")
    water = np.full((1, 96, 40), np.median(truth) / 30, np.float32)
    noisy = speckled(np.concatenate([truth, water], axis=2), ONE, Speckle(4.4), 3)
    result = filtered(noisy, ONE, Speckle(4.4), preset=preset)
    assert abs(10 * np.log10(result[..., 96:112].mean() / noisy[..., 96:112].mean())) < 0.2


@every_preset
def test_a_cluster_of_scatterers_gets_its_power_back_and_no_halo(preset):
    rows, columns = np.indices((144, 144)) % 48 - 24
    cluster = np.maximum(abs(rows), abs(columns)) <= 2
    noisy = speckled(np.where(cluster, 100, 1).astype(np.float32)[None], ONE, CORRELATED, 4)[0]
    result = filtered(noisy[None], ONE, CORRELATED, preset=preset)[0]
    near, ring = ndimage.maximum_filter(cluster, 5), ndimage.maximum_filter(cluster, 21)
    assert result[near].sum() == pytest.approx(noisy[near].sum(), rel=0.02)
    assert result[ring & ~near].mean() == pytest.approx(noisy[ring & ~near].mean(), rel=0.05)


@pytest.mark.parametrize("preset", ["balanced", "best"])
@pytest.mark.parametrize("speckle", [WHITE, CORRELATED])
def test_flat_single_look_speckle_gets_no_dots(preset, speckle):
    noisy = speckled(np.ones((1, 320, 320), np.float32), ONE, speckle, 5)
    result = filtered(noisy, ONE, speckle, preset=preset)[0, 8:-8, 8:-8]
    assert np.count_nonzero((result < 0.5) | (result > 2)) <= 5


@every_preset
def test_textured_ground_gets_no_black_specks(preset):
    texture = ndimage.gaussian_filter(np.random.default_rng(6).normal(size=(1, 200, 200)), 1.5)
    truth = np.exp(0.5 * texture / texture.std()).astype(np.float32)
    result = filtered(speckled(truth, ONE, CORRELATED, 6), ONE, CORRELATED, preset=preset)
    assert np.count_nonzero(
        result < np.minimum(ndimage.median_filter(result, (1, 9, 9)), truth) / 4
    ) <= (5 if preset == "fast" else 2)


@pytest.mark.parametrize(("learned", "most"), [(False, 0.002), (True, 0.015)])
def test_speckle_stronger_than_its_model_gets_few_dark_lines(learned, most):
    twice = speckled(np.ones((1, 200, 200), np.float32), ONE, Speckle(2.5), 7).repeat(2, axis=0)
    assert np.mean(filtered(twice, Layout(2), Speckle(2.7), learned=learned) < 0.6) < most
