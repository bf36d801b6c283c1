"""Labels and attributes in forms that every format holds, and that no reader trips over."""

import datetime
import json
import re
from collections.abc import Container, Hashable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from nlxr.redaction import without_credentials

_STALE_KEYS = (
    "AREA_OR_POINT", "NLXR_LAYOUT", "OVR_RESAMPLING_ALG", "_ARRAY_DIMENSIONS", "_CRS",
    "coordinates", "grid_mapping", "nlxr_checksums", "nlxr_job", "nlxr_order", "nlxr_resume",
    "nlxr_status",
)  # fmt: skip
# Readers act on these. One that they could not act on is kept under another name.
_SET_ASIDE = "original_{}"
_NUMBERS = ("scale_factor", "add_offset", "_FillValue", "missing_value")
_LINKS = (
    "bounds", "climatology", "geometry", "node_coordinates", "node_count", "part_node_count",
    "interior_ring", "cell_measures", "formula_terms",
)  # fmt: skip
_STORAGE = re.compile(r"_Encoding|dtype|_nc3_strict|_(NCZARR|nczarr).*|DIMENSION_LABELS")
_NO_NAME = re.compile(r"[/\\\0]|^\.|^zarr(?=\.json$)")


def with_plain_labels(ds: xr.Dataset, dims: tuple[str, str]) -> xr.Dataset:
    """A copy in which all that is no image holds numbers, times or text, under a usable name."""
    ds = ds.reset_index([dim for dim in ds.dims if isinstance(ds.indexes.get(dim), pd.MultiIndex)])
    ds = ds.copy()
    new_names: dict[Hashable, str] = {}
    for name, variable in list(ds.variables.items()):
        is_image = set(dims) <= set(variable.dims)
        new = str(name) if is_image else _NO_NAME.sub("_", _text(str(name))) or "_"
        while new != name and (new in ds.variables or new in new_names.values()):
            new += "_"
        new_names[name] = new
        if is_image and variable.dtype.kind in "biufcM":
            continue
        # Where the axes lie is read from these as text.
        variable.attrs |= plain_attrs({k: variable.attrs.get(k) for k in ("axis", "long_name")})
        if (values := _plain_values(variable)) is not None:
            (ds.coords if name in ds.coords else ds)[name] = variable.dims, values, variable.attrs
    return ds.rename({old: new for old, new in new_names.items() if old != new})


def _plain_values(variable: xr.Variable) -> np.ndarray | None:
    """None if they can stay as they are."""
    dtype: Any = variable.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "biufcmM":
        if dtype.kind == "M" and not _fits_nanoseconds(variable.values):
            return variable.values.astype(str)
        stored = np.dtype("f4") if dtype == np.float16 else dtype.newbyteorder("=")
        return None if stored == dtype else variable.values.astype(stored)
    # As NumPy's, the values of pandas' own types lose their meaning.
    of_pandas = variable.ndim == 1 and not isinstance(dtype, np.dtype)
    items = list(map(_item, variable.to_index() if of_pandas else np.ravel(variable.values)))
    known = [item for item in items if item is not None]
    if known and all(type(item).__module__.startswith("cftime") for item in items):
        return None
    if known and all(isinstance(item, np.datetime64) for item in known):
        values = np.array([np.datetime64("NaT") if item is None else item for item in items])
        values = values.astype("M8[ns]" if _fits_nanoseconds(values) else str)
    elif known and all(isinstance(item, Real) and abs(float(item)) < 2**63 for item in known):
        values = np.array([np.nan if item is None else item for item in items])
    else:
        texts = ("" if item is None else _as_text(item) for item in items)
        values = np.array([without_credentials(text) for text in texts], str)
    return values.reshape(variable.shape)


def _fits_nanoseconds(times: np.ndarray) -> bool:
    """Readers decode times to those."""
    years = times[~np.isnat(times)].astype("M8[Y]").astype(int) + 1970
    return bool(((years > 1677) & (years < 2262)).all())


def _item(item: Any) -> Any:
    """None for what is missing, and times in UTC."""
    if pd.api.types.is_scalar(item) and pd.isna(item):
        return None
    if isinstance(item, pd.Period):
        item = item.start_time
    return pd.Timestamp(item).to_datetime64() if isinstance(item, datetime.date) else item


def _as_text(item: Any) -> str:
    plain = _plain(item)
    return plain if isinstance(plain, str) else json.dumps(plain)


def _text(text: str) -> str:
    return text.encode(errors="replace").decode().replace("\0", "")


def with_plain_attrs(ds: xr.Dataset) -> xr.Dataset:
    ds = ds.copy()
    ds.attrs = {
        key if _is_harmless(key, value) else _SET_ASIDE.format(key): value
        for key, value in _public(plain_attrs(ds.attrs)).items()
    }
    for variable in ds.variables.values():
        attrs = _public(plain_attrs(variable.attrs))
        variable.attrs = {
            key if _applies(key, attrs, variable, ds.variables) else _SET_ASIDE.format(key): value
            for key, value in attrs.items()
        }
    return ds


def _public(attrs: dict[str, Any]) -> dict[str, Any]:
    """An input's attributes may quote the signed URL that it came from."""

    def cleaned(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(cleaned, value))
        return without_credentials(value) if isinstance(value, str) else value

    return {key: cleaned(value) for key, value in attrs.items()}


def _is_harmless(key: str, value: Any) -> bool:
    if key == "transform":
        return isinstance(value, list) and len(value) in (6, 9) and not isinstance(value[0], str)
    if key in ("nlxr_variable", "nlxr_part"):
        return isinstance(value, str)
    return not _STORAGE.fullmatch(key)


def _applies(
    key: str, attrs: Mapping[str, Any], variable: xr.Variable, names: Container[Hashable]
) -> bool:
    """Whether a reader of CF can do with `variable` what this attribute asks."""
    value, dtype = attrs[key], variable.dtype
    if key in _NUMBERS:
        if key in ("_FillValue", "missing_value") and variable.ndim >= 2:
            return True  # The writers of images declare their own.
        if not isinstance(value, int | float) or dtype.kind not in "iufc":
            return False
        if key in ("scale_factor", "add_offset"):
            return bool(np.isfinite(value))
        limits = np.iinfo(dtype) if dtype.kind in "iu" else None
        return not limits or (limits.min <= value <= limits.max and value == int(value))
    if key in _LINKS:
        words = value.split() if isinstance(value, str) else []
        roles = words[::2] if key in ("cell_measures", "formula_terms") else []
        linked = words[1::2] if roles else words
        paired = not roles or (len(roles) == len(linked) and all(r.endswith(":") for r in roles))
        return bool(linked) and paired and all(name in names for name in linked)
    if key in ("units", "calendar") and dtype.kind in "mMO":
        return False
    if key in ("units", "calendar") and "since" in str(attrs.get("units")):
        return _is_time(attrs, variable)
    return dtype.kind in "iu" if key == "_Unsigned" else _is_harmless(key, value)


def _is_time(attrs: Mapping[str, Any], variable: xr.Variable) -> bool:
    values = variable.values.ravel() if variable.ndim < 2 else np.zeros(1)
    told = {key: attrs[key] for key in ("units", "calendar") if key in attrs}
    try:
        xr.decode_cf(xr.Dataset({"time": ("n", values, told)})).load()
    except (AttributeError, OverflowError, TypeError, ValueError):
        return False
    return True


def plain_attrs(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Attributes as strings, numbers and flat lists of either, which every format can hold."""
    plain = {_text(str(key)): _plain(value) for key, value in attrs.items() if value is not None}
    for key, neutral in (("scale_factor", 1), ("add_offset", 0)):
        if plain.get(key) == neutral:
            del plain[key]
    # Statistics that GDAL kept describe the input's pixels.
    return {
        key: value
        for key, value in plain.items()
        if key and key not in _STALE_KEYS and not key.startswith("STATISTICS_")
    }


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.astype(str).tolist() if value.dtype.kind in "mM" else value.tolist()
    if isinstance(value, np.floating):  # A long double has no Python type.
        value = float(value)
    if isinstance(value, bool):
        return int(value)
    if isinstance(value, bytes):
        return _text(value.decode(errors="replace"))
    if isinstance(value, str):
        return _text(value)
    if isinstance(value, float) or (isinstance(value, int) and -(2**63) <= value < 2**64):
        return value
    if isinstance(value, list | tuple):
        items = [_plain(item) for item in value]
        numbers = all(isinstance(item, int | float) for item in items)
        if items and (numbers or all(isinstance(item, str) for item in items)):
            return items
    if isinstance(value, list | tuple | dict):
        try:
            return json.dumps(value, default=str)
        except (TypeError, ValueError):
            pass
    return _text(str(value))
