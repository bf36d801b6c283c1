"""What radars of many kinds make of the ground."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, special

from nlxr.noise.simulate import speckled
from nlxr.noise.speckle import Speckle
from nlxr.planes import Layout
from nlxr.training.ground import Ground

_LAGS = 4


class Image(NamedTuple):
    noisy: np.ndarray
    truth: np.ndarray  # The expectation of `noisy`.
    speckle: Speckle
    looks: np.ndarray | None = None  # Where they vary.


def image(
    ground: Ground, sensor: np.random.Generator, rng: np.random.Generator, hard: bool = False
) -> Image:
    """`sensor` draws the radar, and `rng` the speckle. A `hard` radar has few looks, and blurs
    nothing, so that thin lines stay deep."""
    share = sensor.random() * (0.62 if hard else 1)
    looks = 1.0 if share < 0.45 else float(sensor.choice([2, 3, 4, 4, 4, 5]))
    if share > 0.84:
        looks = float(np.exp(sensor.uniform(np.log(4), np.log(130))))
    side, kind = ground.diffuse.shape[1], sensor.random()
    spectra = _spectra(side, sensor)
    if hard:
        kind = 0 if kind < 0.5 else 0.5
    if kind < 0.35:
        made = _multiplied(ground, Speckle(looks), sensor, rng)
    elif kind < 0.43:
        made = _resampled(_multiplied(ground, Speckle(looks), sensor, rng), sensor)
    elif kind < 0.62 or looks > 5 or looks % 1:
        made = _multiplied(ground, _speckle(looks, spectra), sensor, rng)
    else:
        made = _focused(ground, int(looks), spectra, sensor, rng)
    clipped = made.looks is None and looks > 2 and sensor.random() < 0.12
    return _clipped(made, sensor) if clipped else made


def _spectra(side: int, sensor: np.random.Generator) -> list[np.ndarray]:
    """Down and across: a Hamming window over part of the band, of unit energy.

    Sentinel-1 has a coefficient of 0.7 to 0.75 over 65 to 90% of the band.
    """
    frequency, spectra = fft.fftfreq(side), []
    for _ in range(2):
        band = sensor.uniform(0.3, 0.6) if sensor.random() < 0.15 else sensor.uniform(0.6, 1)
        alpha = sensor.choice([0.54, 0.6, 0.7, 0.75, 0.75, 0.85, 1])
        window = alpha + (1 - alpha) * np.cos(2 * np.pi * frequency / band)
        window *= np.abs(frequency) <= band / 2
        spectra.append((window / np.sqrt(np.mean(window**2))).astype(np.float32))
    return spectra if sensor.random() < 0.6 else spectra[:1] * 2


def _speckle(looks: float, spectra: list[np.ndarray]) -> Speckle:
    down, across = (np.abs(fft.ifft(each**2)[1 : _LAGS + 1]) ** 2 for each in spectra)
    return Speckle(looks, tuple(down.tolist()), tuple(across.tolist()))


def _focused(
    ground: Ground,
    looks: int,
    spectra: list[np.ndarray],
    sensor: np.random.Generator,
    rng: np.random.Generator,
) -> Image:
    """Echoes add up as complex numbers, so scatterers have side lobes and interfere."""
    shape, transfer = ground.diffuse.shape, np.outer(*spectra)
    frequency = fft.fftfreq(shape[1])
    echoes = np.sqrt(ground.steady) * np.exp(2j * np.pi * sensor.random(shape))
    # Scatterers lie between the pixels as well as on them.
    quarter, spectrum = sensor.integers(4, size=shape[1:]), np.zeros(shape, np.complex64)
    for index in range(4):
        ramps = (np.exp(-2j * np.pi * frequency * sensor.uniform(-0.5, 0.5)) for _ in range(2))
        spectrum += fft.fft2((echoes * (quarter == index)).astype(np.complex64)) * np.outer(*ramps)
    steady = fft.ifft2(spectrum * transfer)
    spread = fft.rfft2(np.abs(fft.ifft2(transfer.astype(float))) ** 2)
    truth = fft.irfft2(fft.rfft2(ground.diffuse.astype(float)) * spread) + np.abs(steady) ** 2
    noisy = np.zeros(shape, np.float32)
    for _ in range(looks):
        white = rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]
        diffuse = fft.ifft2(fft.fft2(white * np.sqrt(ground.diffuse / 2)) * transfer)
        noisy += np.abs(diffuse + steady) ** 2 / looks
    return Image(noisy, truth.astype(np.float32), _speckle(looks, spectra))


def _multiplied(
    ground: Ground, speckle: Speckle, sensor: np.random.Generator, rng: np.random.Generator
) -> Image:
    """The textbook's speckle, but weaker on steady scatterers, and with looks that may vary."""
    steady = ndimage.gaussian_filter(ground.steady, (0, *np.sqrt(speckle.correlation)))
    truth = ground.diffuse + steady
    layout, ones = Layout(len(truth)), np.ones_like(truth)
    noise, looks = speckled(ones, layout, speckle, int(rng.integers(1 << 30))), None
    if speckle.looks > 1 and sensor.random() < 0.25:
        other = max(speckle.looks * sensor.choice([0.25, 0.5, 2, 4]), 1)
        cells = sensor.random((truth.shape[1] // 64,) * 2) < 0.4
        where = np.kron(cells, np.ones((64, 64), bool))
        second = speckled(ones, layout, replace(speckle, looks=other), int(rng.integers(1 << 30)))
        noise = np.where(where, second, noise)
        looks = np.where(where, other, speckle.looks * ones).astype(np.float32)
    if sensor.random() < 0.7:
        noise = 1 + (noise - 1) * np.sqrt(1 - np.minimum(steady / truth, 1) ** 2)
    return Image(truth * noise, truth, speckle, looks)


def _resampled(made: Image, sensor: np.random.Generator) -> Image:
    """Terrain correction interpolates powers, which adds looks and correlates them."""
    noisy, truth, looks, lags = made.noisy, made.truth, 1.0, []
    for axis in (1, 2):
        side = sensor.uniform(0.04, 0.25)
        taps = np.array([side, 1 - 2 * side, side])
        noisy, truth = (ndimage.correlate1d(each, taps, axis) for each in (noisy, truth))
        products = np.correlate(taps, taps, "full")[2:]
        looks /= products[0]
        lags.append(tuple((products[1:] / products[0]).tolist()))
    speckle = Speckle(float(made.speckle.looks * looks), *lags)
    return Image(noisy, truth, speckle, None if made.looks is None else made.looks * float(looks))


def _clipped(made: Image, sensor: np.random.Generator) -> Image:
    """Thermal noise that was taken off, cut at zero, and put back."""
    floor, looks = np.quantile(made.truth, sensor.uniform(0.05, 0.4)), made.speckle.looks
    mean = made.truth + floor
    noisy = np.maximum(made.noisy / made.truth * mean, floor)
    cut = looks * floor / mean
    truth = floor * special.gammainc(looks, cut) + mean * special.gammaincc(looks + 1, cut)
    return Image(noisy, truth.astype(np.float32), made.speckle)


def too_smooth(made: Image, rng: np.random.Generator) -> Image:
    """Less speckle than the model says, down to none, and in part on ground that is quite flat."""
    noise, truth = made.noisy / made.truth - 1, made.truth.copy()
    side = truth.shape[1]
    truth[:, : side // 4] = 1
    shares = rng.choice([0, 0, 0.1, 0.3, 0.5, 0.7], (4, 4)).astype(np.float32)
    noise *= np.kron(shares, np.ones((side // 4, side // 4), np.float32))
    return made._replace(noisy=truth * (1 + noise), truth=truth)


def coherent(made: Image, rng: np.random.Generator) -> Image:
    """Two channels that share part of their speckle, as in an interferometric pair."""
    truth = made.truth.copy()
    if rng.random() < 0.7:
        truth[1] = truth[0] * (truth[1] / truth[0]) ** rng.choice([0, 0.3])
    speckle = replace(made.speckle, coherence=(complex(rng.uniform(0.4, 0.95)),))
    return Image(speckled(truth, Layout(2), speckle, int(rng.integers(1 << 30))), truth, speckle)


def uneven(made: Image, rng: np.random.Generator) -> Image:
    """Looks that change from pixel to pixel, or from one channel to the other."""
    shape, typical = made.truth.shape, float(rng.uniform(2, 8))
    cells = rng.choice([1, 1, 2, 8])
    if shape[0] == 2:
        factors = rng.random((2, shape[1] // 128, shape[2] // 128)).repeat(128, 1).repeat(128, 2)
    else:
        factors = rng.random((1, shape[1] // cells, shape[2] // cells))
        factors = factors.repeat(cells, 1).repeat(cells, 2)
    factors = factors.round() if rng.random() < 0.5 else factors
    looks = np.maximum(typical * rng.uniform(3, 12) ** (factors - 0.5), 1).astype(np.float32)
    return Image(made.truth * rng.gamma(looks, 1 / looks), made.truth, Speckle(typical), looks)
