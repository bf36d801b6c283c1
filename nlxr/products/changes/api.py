"""`nlxr.changes`."""

import os
from collections.abc import Mapping, Sequence
from typing import Never

import xarray as xr

from nlxr.errors import NlxrError, suggestion, validated
from nlxr.filtering.api import Array, PerPixel, keywords_among
from nlxr.filtering.options import Options
from nlxr.noise.group import Domain
from nlxr.noise.model import NoiseModel
from nlxr.products.changes.search import OPTIONS, Search
from nlxr.scene.recognition.recognise import recognise


def changes(
    data: xr.Dataset | Array,
    /,
    false_alarm: float = 1e-3,
    *,
    temporal: bool | str | None = True,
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
    mask: str | Array | None = None,
    nodata: float | None = None,
    **unknown: Never,
) -> xr.Dataset:
    """Find where and when a stack of dates changed. Give it unfiltered.

    Each date is tested against the state before it: the dates since the pixel last changed.
    Without `noise`, a bounded sample is read first. The rest is lazy for Dask data.

    Parameters
    ----------
    data : Dataset or DataArray
        Intensities, polarisations or matrices, with a dimension of dates.
    false_alarm : float, default 0.001
        The chance that a pixel is marked on a date although nothing changed.
    temporal : str, optional
        The dimension of the dates, if nlxr does not find it by its name or type.
    noise, looks, noise_floor, correlation, region : optional
        The noise, as for `denoise`.
    domain, variables, channels, joint, dims, mask, nodata : optional
        How to read the data, as for `denoise`.
    **unknown
        Refused, with the closest valid name.

    Returns
    -------
    Dataset
        For each date, `changed`, and `change_db`: its power relative to the state before, which
        is NaN where there was nothing to test. For each pixel, `first_change`, `last_change`
        and `change_count`.

    Examples
    --------
    >>> import xarray as xr
    >>> before, after = (nlxr.simulate(64, looks=4, seed=0) * gain for gain in (1, 0.1))
    >>> found = nlxr.changes(xr.concat([before, after], "time"))  # or stack.nlsar.changes()
    >>> found.changed.mean(["y", "x"]).values.round(2)
    array([0., 1.])
    >>> round(float(found.change_db[1].mean()))
    -10
    """
    if unknown:
        name, known = next(iter(unknown)), [*OPTIONS, "false_alarm"]
        raise NlxrError(f"changes() has no option {name!r}. {suggestion(name, known)}")
    options = Options.parse(keywords_among(locals()))
    search = validated(Search, {"false_alarm": false_alarm})
    from nlxr.products.changes.plan import plan_changes

    labelled: xr.Dataset = data  # type: ignore[assignment]
    return plan_changes(recognise(labelled, options), options, search).apply(labelled)
