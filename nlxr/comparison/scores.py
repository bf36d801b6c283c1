"""The table of measures: what each column is, and where in the window it is taken."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from nlxr import metrics
from nlxr.comparison import phases
from nlxr.comparison.subject import Subject
from nlxr.plotting.framing import Spans
from nlxr.plotting.views import Seen

_CELL, _MOST_CELLS, _AVERAGED = 32, 8, 4
# A cell that shows less than this share of the scene's looks is textured.
_FLAT_SHARE = 0.6
# Single-look speckle alone peaks about 13 dB above its median in a window.
_TARGET_DB, _TARGET_RADIUS, _CLUTTER_RADIUS = 20, 1, 15
# The planes are linear power already, and NaN marks all that is missing.
_AS_THEY_ARE: dict[str, Any] = {"dims": ("y", "x"), "domain": "intensity", "nodata": np.nan}


@dataclass(frozen=True)
class Column:
    title: str
    meaning: str
    decimals: int
    measure: Callable[[Any], Any]
    # What the best method comes closest to; None where the figure cannot rank methods.
    ideal: float | None = None
    # Whether the input itself has a value worth showing.
    of_input: bool = True
    # Whether `measure` takes the whole matrix, and not just the powers.
    of_matrix: bool = False

    def score(self, seen: Seen) -> float:
        """The mean over the channels that have a value."""
        values = np.ravel(self.measure(seen if self.of_matrix else _channels(seen)))
        known = values[~np.isnan(values)]
        return float(known.mean()) if known.size else np.nan

    def text(self, value: float) -> str:
        return "n/a" if np.isnan(value) else f"{value:,.{self.decimals}f}"

    def best(self, values: Sequence[float]) -> str | None:
        """The text of the best of several values."""
        known = [value for value in values if not np.isnan(value)]
        ideal = self.ideal
        if ideal is None or len(known) < 2:
            return None
        return self.text(
            max(known) if ideal == np.inf else min(known, key=lambda v: abs(v - ideal))
        )


@dataclass(frozen=True)
class Scoring:
    columns: tuple[Column, ...]
    flats: tuple[Spans, ...]
    clutter: Spans | None


def scoring(subject: Subject) -> Scoring:
    """Flat areas and the target are found in the input, so that they favour no method."""
    of_phase = _of_phase(subject.reference) if subject.view == "phase" else []
    if (form := subject.noisy.group.interferogram) and form.weight == "none" and of_phase:
        return Scoring(tuple(of_phase), (), None)
    noisy = _channels(subject.noisy)
    lit = ~np.isnan(noisy.values).all(axis=(1, 2))
    power = noisy.values[lit].sum(axis=0, dtype=np.float64)
    least = _FLAT_SHARE * subject.noise.looks
    flats = tuple(spans for spans in _flattest(power) if _looks([spans], noisy).mean() >= least)
    target = _target(power)
    columns = []
    if flats:
        meaning = (
            "The equivalent number of looks, as the median over the flat squares that are marked "
            "on the input. Higher is smoother."
        )
        columns.append(Column("Looks", meaning, 1, partial(_looks, flats)))
    columns += _against_input(noisy, subject.noise.looks)
    clutter = None
    if target:
        inner, clutter = (
            _around(target, r, power.shape) for r in (_TARGET_RADIUS, _CLUTTER_RADIUS)
        )
        areas = {"target": _by_name(inner), "clutter": _by_name(clutter)}
        meaning = (
            "The signal-to-clutter ratio compares the brightest 3 x 3 pixels with the square that "
            "is marked around them. It falls if the filter smears the target."
        )
        columns.append(Column("SCR (dB)", meaning, 1, _measure(metrics.signal_to_clutter, **areas)))
    if subject.reference is not None:
        columns += _against_reference(noisy, _channels(subject.reference))
    return Scoring((*columns, *of_phase), flats, clutter)


def _of_phase(reference: Seen | None) -> list[Column]:
    meaning = (
        "The share of 2 x 2 loops of pixels around which the phase adds up to a whole cycle. The "
        "fewer there are, the easier the phase is to unwrap."
    )
    columns = [Column("Residues (%)", meaning, 2, phases.residues, of_matrix=True)]
    if reference is not None:
        meaning = "The root mean square error of the wrapped phase. It is ideally 0."
        measure = partial(phases.error, reference)
        columns.append(Column("Phase error (rad)", meaning, 3, measure, 0, of_matrix=True))
    return columns


def _measure(function: Callable[..., Any], *images: xr.DataArray, **choices: Any) -> Any:
    return lambda filtered: function(filtered, *images, **choices, **_AS_THEY_ARE)


def _against_input(noisy: xr.DataArray, looks: float) -> list[Column]:
    mean = "The mean of the input's intensity divided by the result's. It is ideally 1."
    variance = (
        f"The variance of that ratio. It is ideally 1 / looks, here {1 / looks:.3f}. A lower value "
        "means that speckle is left, and a higher one that detail was removed."
    )
    saved = (
        "The edge save index says how much of the difference between neighbouring pixels is left. "
        "It counts speckle as well as edges, so neither high nor low is better."
    )
    # Lost detail and leftover speckle can cancel in the ratio's figures, so none is marked best.
    return [
        Column("Ratio mean", mean, 3, _measure(metrics.ratio_mean, noisy), of_input=False),
        Column(
            "Ratio variance", variance, 3, _measure(metrics.ratio_variance, noisy), of_input=False
        ),
        Column("ESI", saved, 3, _measure(metrics.edge_save_index, noisy)),
    ]


def _against_reference(noisy: xr.DataArray, true: xr.DataArray) -> list[Column]:
    def column(title: str, meaning: str, function: Any, *before: xr.DataArray) -> Column:
        in_db = title.endswith("(dB)")
        measure = _measure(function, *before, true)
        return Column(title, meaning, 2 if in_db else 3, measure, np.inf if in_db else 1)

    return [
        column(
            "PSNR (dB)",
            "The peak signal-to-noise ratio compares the reference's largest amplitude with the "
            "error. Higher is better.",
            metrics.psnr,
        ),
        column(
            "SNR (dB)",
            "The signal-to-noise ratio compares the variance of the reference's amplitude with the "
            "squared error. Higher is better.",
            metrics.snr,
        ),
        column(
            "Gain (dB)",
            "How much the filter lowered the error in amplitude. Higher is better.",
            metrics.despeckling_gain,
            noisy,
        ),
        column("SSIM", "Structural similarity to the reference. It is ideally 1.", metrics.ssim),
        column(
            "Edge correlation",
            "The correlation between the Laplacians of result and reference. It is ideally 1.",
            metrics.edge_correlation,
        ),
        column(
            "Edge preservation",
            "How much of the contrast across the reference's edges is left. It is ideally 1, but "
            "leftover speckle raises it too.",
            metrics.edge_preservation,
        ),
        column(
            "Figure of merit",
            "Pratt's score, which falls for missed, false and misplaced edges. It is ideally 1.",
            metrics.figure_of_merit,
        ),
    ]


def _channels(seen: Seen) -> xr.DataArray:
    return xr.DataArray(seen.planes[: seen.group.layout.channels], dims=("band", "y", "x"))


def _by_name(spans: Spans) -> dict[str, slice]:
    return {"y": spans[0], "x": spans[1]}


def _looks(flats: Sequence[Spans], image: xr.DataArray) -> xr.DataArray:
    cells = xr.concat([image.isel(_by_name(spans)) for spans in flats], "time")
    return metrics.looks(cells, **_AS_THEY_ARE).median("time", skipna=False)


def _flattest(power: np.ndarray) -> tuple[Spans, ...]:
    """The tenth of the whole cells that vary least once their speckle is averaged down."""
    down, across = (size // _CELL for size in power.shape)
    shape = (_CELL // _AVERAGED, _AVERAGED)
    cells = power[: down * _CELL, : across * _CELL].reshape(down, *shape, across, *shape)
    means = cells.mean(axis=(2, 5))
    with np.errstate(all="ignore"):
        variation = means.std(axis=(1, 3)) / means.mean(axis=(1, 3))
    # A cell of one value is a fill or saturated, and not flat ground.
    usable = np.argwhere(variation > 1e-6)
    order = np.argsort(variation[variation > 1e-6], kind="stable")
    corners = usable[order[: min(-(-len(order) // 10), _MOST_CELLS)]] * _CELL
    return tuple((slice(r, r + _CELL), slice(c, c + _CELL)) for r, c in corners.tolist())


def _target(power: np.ndarray) -> tuple[int, int] | None:
    """The brightest pixel, if it stands out too far to be speckle."""
    if np.isnan(power).all():
        return None
    row, column = map(int, np.unravel_index(np.nanargmax(power), power.shape))
    level = np.nanmedian(power[_around((row, column), _CLUTTER_RADIUS, power.shape)])
    return (row, column) if power[row, column] > level * 10 ** (_TARGET_DB / 10) > 0 else None


def _around(centre: tuple[int, int], radius: int, shape: Sequence[int]) -> Spans:
    rows, columns = (
        slice(max(at - radius, 0), min(at + radius + 1, size))
        for at, size in zip(centre, shape, strict=True)
    )
    return rows, columns
