"""Speckle-free ground of many kinds, for two polarisations."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from nlxr.simulation.landscape import Landscape
from nlxr.simulation.scattering import truth_of
from nlxr.training.canvas import SIDE, Canvas, turned


class Ground(NamedTuple):
    diffuse: np.ndarray  # The power that has speckle.
    steady: np.ndarray  # The power of single scatterers, which have none.


def ground(rng: np.random.Generator, lined: bool = False) -> Ground:
    canvas = Canvas(rng)
    kinds = (_flat, _landscape, _leaves, _fields, _terrain, _town)
    chances = (0.45, 0.2, 0.1, 0.15, 0.1, 0) if lined else (0.04, 0.07, 0.37, 0.25, 0.16, 0.11)
    kind = kinds[rng.choice(len(kinds), p=chances)]
    scatterers = kind(canvas)
    if kind not in (_flat, _landscape):
        _water(canvas)
        _lines(canvas)
        scatterers = scatterers + rng.choice([0, 0, 1e-4, 1e-3])
        _finish(canvas)
    elif kind is _flat and rng.random() < 0.4:
        _lines(canvas)
    if lined and kind is not _landscape:
        _sharp_lines(canvas)
    common, half = np.clip(canvas.log, -9, 9)
    diffuse = np.exp([common + half, common - half])
    steady = np.zeros_like(diffuse)
    where = rng.random((SIDE, SIDE)) < scatterers
    strength = rng.normal(rng.uniform(0.8, 2.5), rng.uniform(0.7, 1.6), where.sum())
    strength = strength + rng.normal(0, 0.6, (2, where.sum()))
    steady[:, where] = diffuse[:, where] * np.exp(np.minimum(strength, 9))
    return Ground(diffuse, steady)


# Each kind paints the canvas, and returns the chance that a pixel holds a steady scatterer.


def _flat(canvas: Canvas) -> float:
    canvas.log[0] = canvas.rng.choice([0, 0, 0.3]) * canvas.fractal(3)
    return 0


def _landscape(canvas: Canvas) -> float:
    top, left = canvas.rng.integers(0, 600, 2)
    seed = int(canvas.rng.integers(1 << 20, 1 << 30))
    window = Landscape(np.arange(top, top + SIDE), np.arange(left, left + SIDE), seed)
    first, second = np.log(truth_of(window, "dualpol"))
    canvas.log[:] = first, 0.5 * (first - second)
    canvas.log[0] -= canvas.log[1] * canvas.rng.integers(2)
    canvas.log -= canvas.log.mean(axis=(1, 2), keepdims=True)
    return 0


def _leaves(canvas: Canvas) -> float:
    """Shapes that hide each other, with sizes that follow a power law."""
    rng, contrast = canvas.rng, canvas.between(0.3, 1.4)
    textures = [canvas.texture() for _ in range(3)] + [canvas.fractal(3, 256)] * 2
    rough = canvas.between(0.05, 0.5)
    canvas.log[0] = contrast * 0.5 * textures[-1]
    smallest = canvas.between(1.2, 8)
    count = int(canvas.between(0.05, 1) * min(9000 / smallest**1.5, 900))
    radii = np.minimum(smallest * rng.random(count) ** -0.6, 90)
    radii = np.concatenate([rng.uniform(25, 110, rng.integers(4, 14)), radii])
    # Most detail lies on top of the large shapes.
    for radius in radii[np.argsort(-radii * rng.lognormal(0, 0.9, len(radii)))].tolist():
        window, cover = canvas.leaf(radius)
        if not cover.size:
            continue
        colour = canvas.colour(contrast * (1 - rng.gamma(4, 0.25)) * 1.8, contrast)
        if rng.random() < 0.35:
            colour = canvas.log[:, window[0], window[1]] + colour * 0.6
        elif rng.random() < 0.7:
            pattern = textures[rng.integers(len(textures))][window] * (rough * rng.exponential())
            colour = colour + pattern * np.array([1, 0.1], np.float32)[:, None, None]
        canvas.paint(cover, colour, window)
    return 0


def _fields(canvas: Canvas) -> float:
    """Strips in bands in districts, some of them with hedges or tracks between."""
    rng, contrast = canvas.rng, canvas.between(0.15, 0.8)
    seeds = rng.uniform(0, SIDE, (2, rng.integers(2, 9), 1, 1)).astype(np.float32)
    seeds *= canvas.stretch[:, None, None, None]
    district = np.hypot(canvas.y - seeds[0], canvas.x - seeds[1]).argmin(axis=0)
    label, size = np.zeros((SIDE, SIDE), int), canvas.between(8, 45)
    for index in range(seeds.shape[1]):
        here = district == index
        u, v = turned(canvas.y[here], canvas.x[here], canvas.angle())
        band = np.searchsorted(np.cumsum(rng.gamma(4, size * 0.7, 99)) - 400, u)
        slant = rng.normal(0, 0.1, 100)[band] * u + rng.uniform(0, 200, 100)[band]
        strip = np.searchsorted(np.cumsum(rng.gamma(2, size / 2, 199)) - 500, v + slant)
        label[here] = (index * 7919 + band * 211 + strip) % 4096
    levels = rng.standard_t(6, (2, 4096)) * contrast
    canvas.log[:] = levels[:, label] * np.array([1, 0.4])[:, None, None]
    for _ in range(2):
        amounts = rng.exponential(canvas.between(0.03, 0.3), 4096) * (rng.random(4096) < 0.5)
        canvas.log[0] += amounts[label] * canvas.texture()
    if rng.random() < 0.6:
        footprint = np.ones((rng.integers(2, 4),) * 2)
        other = ndimage.maximum_filter(label, footprint=footprint)
        borders = rng.normal(0.3, 0.9, 4096) * (rng.random(4096) < rng.random())
        ragged = 1 + 0.5 * rng.random() * canvas.fractal(1, 8)
        canvas.log[0] += (other != label) * borders[(other + 31 * label) % 4096] * ragged
    if rng.random() < 0.5:
        woods = np.clip(4 * (canvas.fractal(1.8) - rng.uniform(0, 1.5)), 0, 1)
        canopy = _canopy(canvas) * np.array([1, 0], np.float32)[:, None, None]
        canvas.paint(woods, canopy + canvas.colour(rng.normal(0.5, 0.3), 0.6))
    return rng.choice([0, 0.02]) * (canvas.fractal(1.6, 64) > 1.8)


def _canopy(canvas: Canvas) -> np.ndarray:
    """Slopes that face the radar are bright, and shadows lie behind them."""
    rng = canvas.rng
    height = canvas.fractal(rng.uniform(1.4, 2.8), canvas.between(6, 40))
    if rng.random() < 0.5:
        height = np.tanh(2 * height + rng.normal(1, 0.7))
    slope = np.gradient(height, axis=int(rng.integers(2)))
    return canvas.between(0.1, 0.6) * np.arcsinh(slope / slope.std()) * 1.2


def _terrain(canvas: Canvas) -> float:
    rng = canvas.rng
    canvas.log[0] = _canopy(canvas) * np.exp(0.4 * canvas.fractal(2.5))
    canvas.log[0] += canvas.between(0.05, 0.6) * canvas.texture()
    canvas.log[1] = canvas.between(0.03, 0.2) * canvas.fractal(1.8) + 0.1 * canvas.log[0]
    for _ in range(rng.poisson(8)):
        window, cover = canvas.leaf(canvas.between(4, 40))
        clearing = canvas.colour(rng.normal(-0.6, 0.5), 0.6)
        canvas.paint(cover, clearing + 0.4 * canvas.log[:, window[0], window[1]], window)
    return 0


def _town(canvas: Canvas) -> np.ndarray:
    """Lots on a grid, with bright walls, shadows and streets, among fields."""
    rng = canvas.rng
    _fields(canvas)
    lot = canvas.between(4, 18), canvas.between(4, 18)
    along, aside = turned(canvas.y, canvas.x, canvas.angle())
    (i, u), (j, v) = np.divmod(along, lot[0]), np.divmod(aside, lot[1])
    depth, width, wall, roof, built = rng.random((5, 1024))[
        :, (i * 37 + j * 101).astype(int) % 1024
    ]
    house = (u < lot[0] * (0.4 + 0.5 * depth)) & (v < lot[1] * (0.3 + 0.4 * width)) & (built < 0.75)
    facing = house & (v < 1.3)
    shadow = np.roll(house, rng.integers(1, 4), rng.integers(2)) & ~house
    street = (i % rng.integers(3, 7) == 0) & (u < 3) | (j % rng.integers(3, 7) == 0) & (v < 3)
    log = np.select([street, facing, house, shadow], [-1, 3.5 * wall, 2 * roof - 0.6, -1.2], 0)
    log = log * rng.uniform(0.4, 1.1) + rng.uniform(0.1, 0.7) * canvas.fractal(1.1, 12) + 0.3
    inside = canvas.fractal(2) > rng.uniform(-1.5, 0.7)
    canvas.paint(inside, np.stack([log, 0.2 * log]).astype(np.float32))
    return inside * canvas.between(0.005, 0.1) * np.where(facing, 4, np.where(street, 0.1, 1))


def _water(canvas: Canvas) -> None:
    rng = canvas.rng
    if rng.random() < 0.25:
        lake = canvas.fractal(rng.uniform(1.7, 2.6), 256) - rng.uniform(0.3, 1.5)
        river = canvas.line(canvas.between(4, 40))
        cover = np.clip(20 * lake, 0, 1) if rng.random() < 0.6 else river
        canvas.paint(cover, canvas.colour(-rng.uniform(1.2, 5), 1))


def _lines(canvas: Canvas) -> None:
    rng = canvas.rng
    for _ in range(rng.poisson(rng.choice([1, 4, 10]))):
        depth = canvas.between(0.5, 6) * (-1 if rng.random() < 0.65 else 0.6)
        cover = canvas.line(canvas.between(0.8, 3.5))
        canvas.paint(cover, canvas.log * (rng.random() < 0.5) + canvas.colour(depth, 0.6))


def _sharp_lines(canvas: Canvas) -> None:
    rng, before = canvas.rng, canvas.log.copy()
    for _ in range(rng.integers(5, 16)):
        cover = canvas.line(float(rng.choice([1, 1, 1, 1.5, 2, 2, 3]))) > 0.5
        canvas.paint(cover, before + canvas.colour(-rng.uniform(1.8, 5.5), 0.6))


def _finish(canvas: Canvas) -> None:
    """Real ground is rough down to the pixel, and seldom has edges that are perfectly sharp."""
    rng = canvas.rng
    canvas.log[0] += 0.3 * rng.random() ** 2 * canvas.fractal(2.2)
    if rng.random() < 0.65:
        grain = canvas.between(0.03, 0.3) * np.exp(0.3 * canvas.fractal(2))
        canvas.log[0] += grain * canvas.fractal(rng.uniform(0.2, 1.2), 32)
        canvas.log[1] += 0.4 * grain * canvas.fractal(0.7, 32)
    if rng.random() < 0.6:
        blur = (0, *[canvas.between(0.35, 1.1)] * 2)
        # Blurring amplitudes lies between blurring powers and logarithms.
        exponent = rng.choice([0.2, 0.5, 1])
        powers = np.exp(np.clip(canvas.log, -9, 9) * np.float32(exponent))
        canvas.log = np.log(ndimage.gaussian_filter(powers, blur)) / np.float32(exponent)
