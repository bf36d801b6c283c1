"""Simulated images with their pilots, and batches of crops from them."""

from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np

from nlxr.kernels import ratios
from nlxr.methods.nlsar.learned.layers import conditions
from nlxr.methods.nlsar.looks import deviation, relative
from nlxr.methods.nlsar.non_local import NonLocal
from nlxr.methods.nlsar.presets import Preset
from nlxr.noise.speckle import Speckle
from nlxr.planes import Layout
from nlxr.training.canvas import SIDE, Canvas
from nlxr.training.ground import Ground, ground
from nlxr.training.sensors import coherent, image, too_smooth, uneven

PAIRS = 0.22  # The share of sheets with two polarisations.
Kind = Literal["ordinary", "awkward", "lines", "uneven"]


class Sheet(NamedTuple):
    # The inputs, pilots and truths of each channel, the variance kept and the deviation.
    planes: np.ndarray
    speckle: Speckle


class Batch(NamedTuple):
    """Of arrays, and later of tensors."""

    features: Any  # (crops, rows, columns, features)
    conditions: Any
    # Two channels, which are the same for a single one: the log of truth over pilot, and of truth.
    errors: Any
    truths: Any
    scored: Any


def sheet(seed: int, index: int, pilot: Preset, kind: Kind = "ordinary", draw: int = 0) -> Sheet:
    """Four kinds of ground seen by one radar. Of an ordinary sheet, `draw` picks the speckle."""
    rng = np.random.default_rng([seed, index])
    channels = 1 + (rng.random() < (0.5 if kind in ("awkward", "uneven") else PAIRS))
    tiles = np.array([ground(rng, kind == "lines") for _ in range(4)], np.float32)[:, :, :channels]
    whole = Ground(*np.block([[tiles[0], tiles[1]], [tiles[2], tiles[3]]]))
    made = image(whole, rng, np.random.default_rng([seed, index, draw + 1]), kind == "lines")
    if kind == "awkward":
        made = coherent(made, rng) if channels == 2 and index % 3 else too_smooth(made, rng)
    elif kind == "uneven":
        made = uneven(made, rng)
    valid = _mask(rng)
    # The noise model is measured, so it is never quite right.
    true, error, tilt = made.speckle, rng.lognormal(-0.01, 0.05), rng.lognormal(0, 0.06)
    down, across = (tuple(min(c * tilt, 0.95) for c in lags) for lags in (true.down, true.across))
    told = Speckle(true.looks * error, down, across, true.coherence)
    layout, noisy = Layout(channels), made.noisy.astype(np.float32) * valid
    looks = relative(made.looks, true.looks, layout)

    sets = pilot.correlated if told.correlated else pilot.white
    search = NonLocal.learn(layout, told, sets, False, pilot.decay, pilot.gain)
    around = [(0, 0), (search.halo,) * 2, (search.halo,) * 2]
    estimate, usable = search(
        np.pad(noisy, around),
        np.pad(valid, search.halo),
        None if looks is None else np.pad(looks, around, mode="edge"),
    )
    spread = np.broadcast_to(deviation(layout, told, estimate.planes, looks), valid.shape)
    planes = [*noisy, *estimate.planes * valid, *made.truth, estimate.noise * usable, spread]
    return Sheet(np.array(planes, np.float32), told)


def _mask(rng: np.random.Generator) -> np.ndarray:
    """The edges of scenes and swaths, masked land, and dropouts."""
    valid, canvas = np.ones((2 * SIDE, 2 * SIDE), bool), Canvas(rng)
    corner, kind = valid[SIDE // 2 : -SIDE // 2, SIDE // 2 : -SIDE // 2], rng.random()
    if kind < 0.3:
        for _ in range(3):
            top, left = rng.integers(SIDE, size=2)
            valid[top : top + rng.integers(1, 60), left : left + rng.integers(60, SIDE)] = False
    elif kind < 0.42:
        corner &= canvas.fractal(rng.uniform(1, 2.5)) < 0.8
    elif kind < 0.5:
        corner &= canvas.line(canvas.between(2, 60)) < 0.5
    elif kind < 0.58:
        corner &= rng.random(corner.shape) > canvas.between(0.01, 0.5)
    return valid


def batch(pool: list[Sheet], rng: np.random.Generator, count: int, side: int) -> Batch:
    crops = [crop(pool[index], rng, side) for index in rng.integers(len(pool), size=count)]
    return Batch(*(np.stack(each) for each in zip(*crops, strict=True)))


def crop(sheet: Sheet, rng: np.random.Generator, side: int) -> Batch:
    """Turned and mirrored at random, so that no direction is preferred."""
    top, left = rng.integers(2 * SIDE - side, size=2)
    down, across, order = rng.choice([-1, 1], 3)
    planes = sheet.planes[:, top : top + side + 1, left : left + side + 1][:, ::down, ::across]
    speckle = sheet.speckle
    if rng.integers(2):
        planes = planes.swapaxes(1, 2)
        speckle = replace(speckle, down=speckle.across, across=speckle.down)
    noisy, pilot, truth = (each[::order] for each in np.split(planes[:-2], 3))
    seen = ratios.features(noisy, pilot, planes[-2], planes[-1])[..., :side].swapaxes(1, 2)
    features = np.zeros((side, side, ratios.FEATURES), np.float32)
    features[..., : seen.shape[2]] = seen
    scored = (planes[-2, :-1, :-1] > 0) & (seen[..., ratios.DEVIATION] > 0)
    truth, pilot = (np.where(scored, each[[0, -1], :-1, :-1], 1) for each in (truth, pilot))
    told = np.array(conditions(speckle, len(noisy)), np.float32)
    return Batch(features, told, np.log(truth / pilot), truth, scored[None].astype(np.float32))
