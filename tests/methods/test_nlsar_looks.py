"""NL-SAR with a map of looks."""

from dataclasses import replace

import numpy as np
import pytest

from nlxr.noise.simulate import speckled
from nlxr.noise.speckle import Speckle
from nlxr.planes import Layout
from tests.helpers import (
    CORRELATED,
    ONE,
    filtered,
    looks_with_halo,
    patchwork,
    prepared,
    with_halo,
)

TWO, PAIR = Layout(2), Layout(2, True)
RULES = {name: {"preset": name} for name in ("fast", "balanced", "best")}
RULES["select"] = {"aggregation": "select"}
every_rule = pytest.mark.parametrize("rule", RULES.values(), ids=RULES)


def fields(shape):
    """Squares of 32 pixels, up to 6 dB apart."""
    levels = 4 ** np.random.default_rng(0).random((1, shape[0] // 32, shape[1] // 32))
    return levels.repeat(32, 1).repeat(32, 2).astype(np.float32)


def error(estimate, truth):
    return np.abs(estimate / truth - 1).mean()


@every_rule
@pytest.mark.parametrize("typical", [1, 10])
def test_each_part_is_filtered_as_it_would_be_alone(rule, typical):
    truth, left = fields((96, 256)), np.arange(256) < 112
    speckles = CORRELATED, replace(CORRELATED, looks=10)
    images = [speckled(truth, ONE, speckle, 1) for speckle in speckles]
    looks = np.broadcast_to(np.where(left, 1, 10), truth.shape)
    speckle, rule = replace(CORRELATED, looks=typical), {**rule, "diagnostics": True}
    joint = filtered(np.where(left, *images), ONE, speckle, looks, **rule)
    alone = [filtered(image, ONE, s, **rule) for image, s in zip(images, speckles, strict=True)]
    for each, part in zip(alone, (np.s_[:, :96], np.s_[:, 128:]), strict=True):
        expected = error(each[0][part], truth[0][part])
        assert error(joint[0][part], truth[0][part]) < 1.06 * expected
        assert np.median(joint[1][part]) == pytest.approx(np.median(each[1][part]), rel=0.15)
    seam = np.s_[:, 108:116]
    assert error(joint[0][seam], truth[0][seam]) < error(alone[0][0][seam], truth[0][seam])


@every_rule
def test_pixels_count_by_their_looks(rule):
    truth = fields((96, 96))
    looks = np.random.default_rng(1).choice([1.0, 10.0], truth.shape)
    noisy = truth * np.random.default_rng(2).gamma(looks, 1 / looks).astype(np.float32)
    mapped = error(filtered(noisy, ONE, Speckle(4), looks, **rule), truth)
    # A plain mean of these pixels has 1.8 looks each.
    assert mapped < 0.8 * error(filtered(noisy, ONE, Speckle(1.8), **rule), truth)


@pytest.mark.parametrize("preset", ["balanced", "best"])
@pytest.mark.parametrize(("learned", "most"), [(False, 2), (True, 2.5)])
def test_a_channel_beside_a_rougher_one_keeps_about_half_of_its_looks(preset, learned, most):
    truth, counts = fields((96, 96)), (1, 10)
    images = [speckled(truth, ONE, Speckle(looks), looks) for looks in counts]
    looks = np.stack([np.full((96, 96), each) for each in counts])
    joint = filtered(np.concatenate(images), TWO, Speckle(3), looks, preset=preset, learned=learned)
    for channel, image, each in zip(joint, images, counts, strict=True):
        alone = filtered(image, ONE, Speckle(each), preset=preset, learned=learned)
        assert error(channel, truth) ** 2 < most * error(alone, truth) ** 2


@pytest.mark.parametrize(
    ("preset", "layout"), [("best", ONE), ("best", TWO), ("fast", PAIR)], ids=str
)
def test_a_pixel_does_not_depend_on_its_block_nor_on_a_typical_map(preset, layout):
    speckle = Speckle(1.7)
    block_filter = prepared(layout, speckle, diagnostics=True, preset=preset)
    halo = block_filter.halo
    block = with_halo(patchwork(layout, (30, halo + 90), speckle), halo)
    looks = np.full((layout.channels, 30, halo + 90), speckle.looks)
    looks[..., :40] = np.random.default_rng(0).uniform(
        0.5, 9, (1 if layout.full else len(looks), 30, 40)
    )
    looks = looks_with_halo(looks, halo)
    whole, plain = block_filter(block, looks=looks), block_filter(block)
    np.testing.assert_array_equal(whole[..., halo + 40 :], plain[..., halo + 40 :])
    assert not np.array_equal(whole, plain)
    part = np.s_[:, 7 : 20 + 2 * halo, 19 : 60 + 2 * halo]
    np.testing.assert_array_equal(
        block_filter(block[part], (7, 19), looks[part]), whole[:, 7:20, 19:60]
    )


@pytest.mark.parametrize(("looks", "typical"), [(1, 8), (8, 1)])
def test_fringes_stand_out_from_the_speckle_of_the_map(looks, typical):
    phase = np.indices((96, 96))[1] / 2
    coherence = 0.3 / np.sqrt(looks)
    truth = np.float32([*np.ones((2, 96, 96)), *(coherence * f(phase) for f in (np.cos, np.sin))])
    noisy = speckled(truth, PAIR, Speckle(looks), 3)
    alone = filtered(noisy, PAIR, Speckle(looks), preset="fast")
    mapped = filtered(noisy, PAIR, Speckle(typical), np.full((2, 96, 96), looks), preset="fast")
    assert np.std((mapped - truth)[2:]) < 1.05 * np.std((alone - truth)[2:])
