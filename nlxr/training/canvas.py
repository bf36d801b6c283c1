"""Random textures, shapes and lines, painted on a square of log reflectivity."""

import math

import numpy as np
from scipy import fft

SIDE = 256


class Canvas:
    """`log` holds what two polarisations have in common, and half their difference."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.log = np.zeros((2, SIDE, SIDE), np.float32)
        # Shapes are drawn on bent and stretched ground, as terrain and slant range make it.
        grid = np.mgrid[:SIDE, :SIDE].astype(np.float32)
        self.bend = rng.choice([0, 0, 1, 3]) * rng.random()
        if self.bend:
            grid += np.clip(self.bend * np.stack([self.fractal(1.9), self.fractal(1.9)]), -6, 6)
        self.stretch = np.exp(-np.abs(rng.normal(0, 0.6, 2)) * (rng.random() < 0.35))
        self.y, self.x = grid * self.stretch[:, None, None].astype(np.float32)
        self._main_angle = self.rng.uniform(0, math.pi) * (rng.random() < 0.8)
        self._aligned = rng.random()

    def between(self, low: float, high: float) -> float:
        """Uniform in the logarithm."""
        return math.exp(self.rng.uniform(math.log(low), math.log(high)))

    def angle(self) -> float:
        """What people build shares a few directions."""
        if self.rng.random() < self._aligned:
            return self._main_angle + math.pi / 2 * self.rng.integers(2) + self.rng.normal(0, 0.02)
        return self.rng.uniform(0, math.pi)

    def fractal(self, slope: float, longest: float = 128, elongation: float = 1) -> np.ndarray:
        """Gaussian noise of unit variance, whose spectrum falls from waves of `longest` pixels."""
        down, across = fft.fftfreq(SIDE)[:, None], fft.rfftfreq(SIDE)
        angle = self.rng.uniform(0, math.pi)
        along, aside = turned(down.astype(np.float32), across.astype(np.float32), angle)
        gain = (np.square(along * elongation) + aside * aside + longest**-2) ** (-slope / 2)
        white = self.rng.standard_normal((*gain.shape, 2), np.float32).view(np.complex64)[..., 0]
        field = fft.irfft2(white * gain.astype(np.float32))
        return (field - field.mean()) / field.std()

    def texture(self) -> np.ndarray:
        """Of about unit variance: rough, smooth, streaked, ridged, blotched or periodic."""
        rng, kind = self.rng, self.rng.integers(8)
        if kind == 0:
            return self._waves()
        if kind == 1:
            return self._waves() * (1 + self._waves()) * 0.7
        elongation = self.between(1, 8) if rng.random() < 0.35 else 1
        field = self.fractal(rng.uniform(0.7, 2.4), self.between(4, 128), elongation)
        if kind == 2:
            return (np.abs(field) - 0.8) * np.float32(rng.choice([-1.6, 1.6]))
        return np.tanh(3 * (field + rng.normal())) if kind == 3 else field

    def _waves(self) -> np.ndarray:
        along, _ = turned(self.y, self.x, self.angle())
        phase = along * (2 * math.pi / self.between(3, 32))
        phase += self.rng.choice([0, 1, 4]).item() * self.fractal(2.5)
        wave = np.tanh((np.sin(phase) + self.rng.uniform(-0.8, 0.8)) * self.between(0.7, 4))
        return (wave - wave.mean()) / wave.std()

    def colour(self, level: float, contrast: float) -> np.ndarray:
        """A level for `log`. The polarisations mostly change together."""
        return np.array([level, self.rng.normal(0, 0.3 * contrast)], np.float32)[:, None, None]

    def leaf(self, radius: float) -> tuple[tuple[slice, slice], np.ndarray]:
        """A window, and how much of its pixels an ellipse, a rectangle or a polygon covers."""
        rng = self.rng
        centre = rng.uniform(-radius / 2, SIDE + radius / 2, 2)
        halves = radius * self.between(1, 2), max(radius / self.between(1, 5), 0.6)
        reach = (math.hypot(*halves) + 1) / self.stretch + 6 * bool(self.bend)
        (top, left), (bottom, right) = np.clip([centre - reach, centre + reach + 1], 0, SIDE)
        window = np.s_[int(top) : int(bottom), int(left) : int(right)]
        y, x = (centre * self.stretch).tolist()
        u, v = turned(self.y[window] - y, self.x[window] - x, self.angle())
        kind = rng.random()
        if kind < 0.3:
            inside = (1 - np.hypot(u / halves[0], v / halves[1])) * halves[1]
        else:
            inside = np.minimum(halves[0] - np.abs(u), halves[1] - np.abs(v))
            for _ in range(2 * (kind > 0.7)):
                cut, _ = turned(u, v, rng.uniform(0, 2 * math.pi))
                inside = np.minimum(inside, rng.uniform(0, halves[1]) - cut)
        return window, np.clip(inside + 0.5, 0, 1)

    def line(self, width: float) -> np.ndarray:
        """How much of each pixel a line covers: straight or winding, endless or not."""
        rng = self.rng
        y, x = (rng.uniform(0, SIDE, 2) * self.stretch).tolist()
        along, aside = turned(self.y - y, self.x - x, self.angle())
        if rng.random() < 0.4:
            wavelength, steepness = self.between(8, 120), rng.random()
            aside += np.sin(along / wavelength) * (steepness * wavelength)
            aside /= np.hypot(1, steepness * np.cos(along / wavelength))
        cover = np.clip(width / 2 + 0.5 - np.abs(aside), 0, min(width, 1))
        if rng.random() < 0.45:
            cover *= np.abs(along) < self.between(5, 120)
        # A line that is sharp in the logarithm stands for the darkest that a sensor can resolve.
        return (cover > 0.5).astype(np.float32) if rng.random() < 0.35 else cover

    def paint(
        self,
        cover: np.ndarray,
        colour: np.ndarray,
        window: tuple[slice, slice] = (slice(None), slice(None)),
    ) -> None:
        part = self.log[:, window[0], window[1]]
        part += cover * (colour - part)


def turned(y: np.ndarray, x: np.ndarray, angle: float) -> tuple[np.ndarray, np.ndarray]:
    cosine, sine = math.cos(angle), math.sin(angle)
    return x * cosine + y * sine, y * cosine - x * sine
