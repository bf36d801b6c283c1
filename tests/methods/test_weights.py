import numpy as np
import pytest
from scipy import ndimage, stats

from nlxr.kernels import similarity
from nlxr.noise import weights
from nlxr.noise.speckle import Speckle
from nlxr.planes import Layout, to_matrices
from tests.helpers import CORRELATED, prepared
from tests.kernels import reference


@pytest.mark.parametrize(
    ("layout", "speckle"),
    [
        (Layout(), Speckle(1)),
        (Layout(), Speckle(16.5)),
        (Layout(), CORRELATED),
        (Layout(2, True), Speckle(1, coherence=(0.9,))),
        (Layout(3, True), Speckle(4)),
    ],
)
def test_learned_weights_follow_equation_12_on_fresh_speckle(layout, speckle):
    stage = prepared(layout, speckle, aggregation="select").non_local
    noise = to_matrices(weights.flat_speckle(layout, speckle, 240, seed=7).astype(float), layout)
    errors = []
    for scale, curves in zip(stage.candidates.scales, stage.curves, strict=True):
        guide = reference.pre_estimate(noise, speckle.looks, scale)
        shifted = (np.roll(guide, each, (0, 1)) for each in stage.candidates.offsets[7::14])
        pairs = np.array([reference.dissimilarity(guide, other) for other in shifted])
        for size, curve in zip(stage.candidates.patches, curves, strict=True):
            means = ndimage.uniform_filter(pairs, (1, size, size))[:, 12:-12:3, 12:-12:3].ravel()
            quantile = stats.rankdata(means) / (len(means) + 1)
            exact = np.exp(-3 * np.abs(stats.chi2.ppf(quantile, 49) / 49 - 1))
            totals = (means - curve[similarity.TYPICAL]) * size**2
            learned = reference.weight(totals, size, curve)
            errors.append(np.abs(learned - exact).mean())
            assert (learned == 0).mean() < 0.01
    # Two finite samples differ by 1% in mean dissimilarity, which large patches magnify.
    assert np.mean(errors) < 0.04
    assert max(errors) < 0.1


def test_the_blend_uses_its_sharper_decay():
    curve = prepared(learned=False).non_local.curves[0, 0]
    sizes = np.linspace(0, weights.HIGHEST_SCORE, 30)
    fitted = np.polynomial.polynomial.polyval(sizes, curve[similarity.WEIGHT])
    np.testing.assert_allclose(fitted, 0.8 * np.exp(-4.5 * sizes), rtol=0.1)
