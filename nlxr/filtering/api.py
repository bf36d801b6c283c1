"""`denoise` and `estimate_noise`, for xarray objects and for plain arrays."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Never, Protocol

import numpy as np
import xarray as xr

from nlxr.errors import NlxrError, suggestion
from nlxr.filtering import estimation, plan
from nlxr.filtering.options import Options
from nlxr.methods.base import PresetName
from nlxr.noise.group import Domain
from nlxr.noise.model import NoiseModel
from nlxr.scene.recognition.recognise import recognise

_FILTERING_ONLY = ("noise", "method", "temporal", "history", "diagnostics")


class Array(Protocol):
    """A DataArray, or a NumPy or Dask array."""

    @property
    def ndim(self) -> int: ...


# What is known of the noise: for the whole scene, or for each channel in a list or by its name.
_Known = float | str | Array
PerPixel = _Known | Sequence[_Known] | Mapping[str, _Known]


def as_xarray(data: Any) -> xr.Dataset | xr.DataArray:
    if isinstance(data, xr.Dataset | xr.DataArray):
        return data
    if not hasattr(data, "shape"):
        raise NlxrError(
            f"Expected an xarray object or a NumPy or Dask array, not {type(data).__name__}: "
            "open a file with nlxr.open(path) first."
        )
    shape = tuple(data.shape)
    if not (len(shape) == 2 or (len(shape) == 4 and shape[2] == shape[3])):
        raise NlxrError(
            f"An array must have the shape (rows, columns) or (rows, columns, D, D), not {shape}: "
            "wrap it in an xarray.DataArray to name its dimensions."
        )
    if np.isnan(shape).any():
        raise NlxrError("The Dask array's size is unknown: call its compute_chunk_sizes() first.")
    if np.dtype(data.dtype).kind not in "iufc":
        raise NlxrError(f"An array of {data.dtype} is no SAR image: give real or complex numbers.")
    dims = ("y", "x", "i", "j")[: len(shape)]
    if isinstance(data, np.ma.MaskedArray):
        # NaN needs floats, but the original type may tell the domain.
        encoding = {"dtype": data.dtype}
        values = np.ma.filled(data.astype(np.result_type(data.dtype, np.float32)), np.nan)
        array = xr.DataArray(values, dims=dims)
        array.encoding = encoding
        return array
    return xr.DataArray(data, dims=dims)


def _masked(values: np.ndarray) -> np.ma.MaskedArray:
    return np.ma.MaskedArray(values, np.isnan(values))


def keywords_among(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords for `Options.parse`, among the `locals()` of a function like `denoise`."""
    named = [*Options.names(), "preset"]
    given = {name: arguments[name] for name in named if name in arguments}
    return {**given, **arguments.get("parameters", {})}


def denoise(
    data: xr.Dataset | Array,
    /,
    *,
    preset: PresetName | None = None,
    method: str | None = "nlsar",
    temporal: bool | str | None = False,
    history: int | None = None,
    diagnostics: bool | None = False,
    noise: NoiseModel | str | os.PathLike[str] | None = None,
    looks: PerPixel | None = None,
    noise_floor: PerPixel | None = None,
    correlation: float | Sequence[float] | None = None,
    region: Mapping[str, slice | Sequence[int]] | None = None,
    domain: Domain | None = None,
    variables: str | Sequence[str] | None = None,
    channels: str | Sequence[str] | None = None,
    joint: bool | None = True,
    dims: Sequence[str] | None = None,
    interferogram: bool | str | None = None,
    mask: str | Array | None = None,
    nodata: float | None = None,
    reference_phase: str | Array | Sequence[str | Array] | None = None,
    **parameters: Any,
) -> Any:
    """Remove the speckle from a SAR image. No option is ever required; None means the default.

    Without `noise`, a bounded sample is read first to estimate the noise. The rest is lazy for
    Dask data, which keep their chunks; data in memory are filtered at once, on all cores.

    Parameters
    ----------
    data : Dataset, DataArray or array
        A NumPy, masked or Dask array has the shape (rows, columns) or (rows, columns, D, D).
    preset : {"fast", "balanced", "best"}, default "balanced"
        Trades time for accuracy. Only the method "nlsar" has presets.
    method : str, default "nlsar"
        The estimator, here with its own parameters:

        - "nlsar": preset, learned, aggregation, windows, patches, scales, fringes
        - "iterative": passes, window, patch, min_looks, trust, tolerance, criterion, noise_law,
          sigma, alpha, beta
        - "shapes": families, window, noise_law, sigma
        - "epll": prior, shift_invariant, softness
        - "directionlet": rule, pairs, noise_law, sigma
        - "boxcar", "disk", "lee", "refined_lee", "gamma_map": size
        - "lee_sigma": size, share
        - "frost": size, damping
        - "idan": neighbours
        - "goldstein": alpha, patch, size
        - "quegan", for stacks of dates: size
    temporal : bool or str, default False
        Filter the dates of a stack together, and keep what changed. A name says which dimension
        holds the dates.
    history : int, optional
        Filter each date with only this many before it, so that new dates change no earlier
        result. It implies `temporal`.
    diagnostics : bool, default False
        Return a Dataset that also has `enl` and the maps of what the method chose.
    noise : NoiseModel or path, optional
        The result of `estimate_noise`. With it, the call computes nothing on Dask data.
    looks : float, str, array, or a dict of them by channel, optional
        The equivalent number of looks, instead of measuring it: a number, the name of a variable,
        or an array that varies by date or place.
    noise_floor : float, str, array, or a dict of them by channel, optional
        The linear power that thermal noise removal subtracted, instead of measuring it; 0 for none.
    correlation : float or (float, float), optional
        The intensity correlation of neighbouring pixels, down and across.
    region : dict of slices, optional
        Where to estimate the noise, in pixels: ``{"y": slice(0, 64), "x": slice(0, 64)}``.
    domain : {"intensity", "amplitude", "db"}, optional
        What real values are, instead of telling from labels, type and speckle.
    variables : str or list of str, optional
        The variables or bands to filter. The others pass through.
    channels : str or list of str, optional
        A dimension, or variables, to filter together.
    joint : bool, default True
        Whether the polarisations of one scene share their weights.
    dims : (str, str), optional
        The dimensions of rows and columns.
    interferogram : bool or str, optional
        Whether the data hold a complex interferogram or a wrapped phase, or its name. It gives a
        2 x 2 matrix with `phase` and `coherence`. By default names tell, unless it lies beside
        backscatter: True takes that for its amplitudes.
    mask : str or array, optional
        Where pixels are missing (true or non-zero): a variable's name, or an array.
    nodata : float, optional
        The missing value, in place of the declared one and of the rule on solid zeros.
    reference_phase : str, array or list of them, optional
        A known interferometric phase in radians, removed before filtering and restored after.
        Of several dates, that of first x conj(date) for each date, or for each after the first.
    **parameters
        The method's own, as listed under `method`.

    Returns
    -------
    Dataset, DataArray or array
        The same kind of object as `data`, in float32 and complex64. Several complex channels, or
        `diagnostics`, give a Dataset.

    Examples
    --------
    >>> ds = nlxr.simulate(128, looks=4)
    >>> out = nlxr.denoise(ds, preset="fast")  # or ds.nlsar.denoise(preset="fast")
    >>> out.VV.shape
    (128, 128)
    >>> mean = ds.nlsar.denoise(method="boxcar", size=5)
    """
    keywords = keywords_among(locals())
    obj = as_xarray(data)
    result = plan.make_plan(obj, **keywords).apply(obj)
    if obj is data or isinstance(result, xr.Dataset):
        return result
    if isinstance(data, np.ma.MaskedArray):
        return _masked(result.data)
    if isinstance(meta := getattr(data, "_meta", None), np.ma.MaskedArray):
        return result.data.map_blocks(_masked, meta=meta.astype(result.dtype))
    return np.ascontiguousarray(result.data) if isinstance(data, np.ndarray) else result.data


def estimate_noise(
    data: xr.Dataset | Array,
    /,
    *,
    looks: PerPixel | None = None,
    noise_floor: PerPixel | None = None,
    correlation: float | Sequence[float] | None = None,
    region: Mapping[str, slice | Sequence[int]] | None = None,
    domain: Domain | None = None,
    variables: str | Sequence[str] | None = None,
    channels: str | Sequence[str] | None = None,
    joint: bool | None = True,
    dims: Sequence[str] | None = None,
    interferogram: bool | str | None = None,
    mask: str | Array | None = None,
    nodata: float | None = None,
    reference_phase: str | Array | Sequence[str | Array] | None = None,
    **unknown: Never,
) -> NoiseModel:
    """Measure the domain, looks, noise floor and correlation of the speckle, on a bounded sample.

    `calibrate` is another name for it. It has nothing to do with radiometric calibration.

    Parameters
    ----------
    data : Dataset, DataArray or array
        As for `denoise`.
    looks, noise_floor, correlation : optional
        Known values, which are then not measured.
    region : dict of slices, optional
        A flat area to measure, in pixels. By default, flat areas are searched for.
    domain, variables, channels, joint, dims, interferogram, mask, nodata, reference_phase
        How to read the data, as for `denoise`.
    **unknown
        Refused, with the closest valid name.

    Returns
    -------
    NoiseModel
        Pass it to ``denoise(noise=...)``, or keep it with its `save`.

    Examples
    --------
    >>> ds = nlxr.simulate(256, looks=4)
    >>> noise = nlxr.estimate_noise(ds)  # or ds.nlsar.estimate_noise()
    >>> round(noise.looks)
    4
    >>> out = ds.nlsar.denoise(noise=noise, preset="fast")
    """
    if unknown:
        name = next(iter(unknown))
        known = [option for option in Options.names() if option not in _FILTERING_ONLY]
        raise NlxrError(f"estimate_noise() has no option {name!r}. {suggestion(name, known)}")
    parsed = Options.parse(keywords_among(locals()))
    return estimation.estimate_noise(recognise(as_xarray(data), parsed), parsed)
