"""Intensity, amplitude and dB: what the labels say, and the way to linear power and back."""

import re
from typing import Any, get_args

from nlxr.noise.group import Domain
from nlxr.scene import names
from nlxr.scene.layers import LabelledLayer

BY_ARGUMENT = "given as domain="
BY_TYPE = "stored as unsigned integers"
BY_RECORD = "recorded by nlxr"
BY_SPECKLE = "going by its speckle"
_BY_NUMBERS = "it holds digital numbers"
_BY_ONE = "the units are '1'"
# Reasons that the speckle may overrule without a warning.
HINTS = (BY_TYPE, _BY_NUMBERS, _BY_ONE)

_POWER_UNITS = ("m2 m-2", "m2/m2", "m^2/m^2", "m²/m²", "m2.m-2", "m/m")


def named_domain(text: Any) -> Domain | None:
    """The domain that a name or a unit spells out."""
    words = set(names.words(text))
    if words & names.DECIBEL:
        return "db"
    amplitude, intensity = bool(words & names.AMPLITUDE), bool(words & names.INTENSITY)
    if amplitude != intensity:
        return "amplitude" if amplitude else "intensity"
    return "intensity" if str(text).strip().lower() in _POWER_UNITS else None


def units_of(domain: Domain, db_scale: float = 1.0) -> str:
    if domain != "db":
        return domain
    return "dB" if db_scale == 1 else f"{1 / db_scale:g} dB"


def named_scale(units: Any) -> float:
    """What dB was multiplied by, going by units such as "0.01 dB" or "dB x 100"."""
    text = str(units).strip().lower()
    if found := re.fullmatch(r"0\.(0{0,2})1 *db", text):
        return 10.0 ** (len(found[1]) + 1)
    found = re.fullmatch(r"db *[x*] *(10{1,3})|(10{1,3}) *[x*] *db", text)
    return float(found[1] or found[2]) if found else 1.0


def labelled_domain(labelled: LabelledLayer) -> tuple[Domain | None, str]:
    """The domain of a real layer, with the reason; None if only the speckle can tell."""
    attrs, encoding = labelled.attrs, labelled.encoding
    units = str(attrs.get("units", ""))
    if named_scale(units) > 1:
        return "db", f"the units are {units!r}"
    if domain := named_domain(units):
        return domain, f"the units are {units!r}"

    titles = [labelled.label, str(labelled.layer.variable), attrs.get("long_name")]
    spelled = [(title, named_domain(title)) for title in titles if isinstance(title, str)]
    recorded = attrs.get("nlxr_domain")
    # Attributes outlive arithmetic, so a name with "dB" in it may be newer than the record.
    for title, domain in spelled:
        if domain == "db" and (title == labelled.label or not recorded):
            return domain, f"it is called {title!r}"
    if recorded in get_args(Domain):
        return recorded, BY_RECORD
    for title, domain in spelled:
        if domain:
            return domain, f"it is called {title!r}"
    if labelled.meaning.matrix:
        return "intensity", "it is the diagonal of a covariance matrix"
    for title, _ in spelled[:2]:
        if names.CALIBRATED.intersection(names.words(title)):
            return "intensity", f"it is called {title!r}"

    storage = labelled.layer.storage
    packing = (
        encoding.get("scale_factor", storage.scale),
        encoding.get("add_offset", storage.offset),
    )
    stored = str(encoding.get("rasterio_dtype", encoding.get("dtype", "")))
    if packing == (1, 0) and (labelled.dtype.kind == "u" or "uint" in stored or ">u" in stored):
        return "amplitude", BY_TYPE
    if str(attrs.get("long_name", "")).lower().startswith("digital number"):
        return "amplitude", _BY_NUMBERS
    if units.strip() == "1":
        return "intensity", _BY_ONE
    return None, "its units, name and type do not say"
