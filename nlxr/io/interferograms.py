"""An interferogram and its amplitudes from files, which only their names tell apart."""

from collections.abc import Sequence

import xarray as xr

from nlxr.io.access.layer_names import layer_names, own_words
from nlxr.io.access.names import UNNAMED
from nlxr.io.combine import side_by_side
from nlxr.io.conventions import with_masks, with_units
from nlxr.io.storage.location import Location
from nlxr.scene import names
from nlxr.scene.interferogram import FROM_FILE, PRODUCTS
from nlxr.scene.recognition.interferograms import domain_in_name, is_by_product, is_secondary

Part = tuple[Location, xr.Dataset]

# How ISCE, GAMMA and ROI_PAC end the names of complex interferograms; and others, of a phase.
_COMPLEX = {"int", "diff", "flat", "flt"}
_PHASE = {"phase", "pha", "dphase", "wrapped", *names.INTERFEROGRAM}
_CROSSES = ("interferogram", "wrapped_phase")
_CONTAINERS = {"tif", "tiff", "img", "bin", "dat", "npy", "vrt", "xml", "hdr", "geo", "grd", "rat"}


def _role(location: Location, ds: xr.Dataset) -> str | None:
    """The name of what the file holds, if it is one image."""
    words = [word for word in names.words(location.name) if word not in _CONTAINERS]
    if len(ds.data_vars) != 1 or not words or "nlxr_method" in ds.attrs:
        return None
    ((name, image),) = ds.data_vars.items()
    if image.dtype.kind == "c":
        told = words[-1] in _COMPLEX or names.INTERFEROGRAM.intersection(words)
        other = names.parse(str(name)).matrix or any(word.endswith("slc") for word in words)
        return "interferogram" if told and not other else None
    # A band's own name says more than the file's, unless it only repeats some of that.
    repeats = name in (
        UNNAMED,
        _polarisation(location),
        location.stem,
        domain_in_name(location.stem),
    )
    if not repeats or is_by_product(" ".join(words[-2:])):
        return None
    if image.ndim == 2 and (words[-1] in _PHASE or "wrapped" in words or words[0] == "dphase"):
        return "wrapped_phase"
    return domain_in_name(" ".join(words))


def _polarisation(location: Location) -> str:
    return (names.parse(location.stem).polarisation or "").upper()


def _labelled(part: Part, name: str | None = None, **attrs: str) -> Part:
    location, ds = part
    ((old, image),) = ds.data_vars.variables.items()
    image = image.copy(deep=False)
    image.attrs = {**attrs, **image.attrs}
    return location, ds.drop_vars([old]).assign({name or old: image})


def _bands(part: Part) -> list[Part]:
    """ISCE keeps the two amplitudes in one file."""
    location, ds = part
    if "band" not in ds.dims:
        return [part]
    return [(location, ds.isel(band=at, drop=True)) for at in range(ds.sizes["band"])]


def _side_names(parts: Sequence[Part], cross: Location) -> list[str]:
    """For each file, the name of the side layer that it is; empty if it may be an image."""
    stems = [location.stem for location, _ in parts]
    found = []
    for (location, ds), layer in zip(parts, layer_names(stems, [False] * len(stems)), strict=True):
        name = own_words(location.name, cross.name)
        name = layer.short if layer.kind == "side" else name if is_by_product(name) else ""
        name = f"input_{name}" if name in PRODUCTS else name
        found.append(name if len(ds.data_vars) == 1 else "")
    return found


def interferogram_in(parts: Sequence[Part]) -> xr.Dataset | None:
    """The scene, if the files are interferograms, or one with its amplitudes and side layers."""
    roles = [_role(*part) for part in parts]
    crosses = [part for part, role in zip(parts, roles, strict=True) if role in _CROSSES]
    if not crosses or 1 < len(crosses) < len(parts):
        return None
    file = crosses[0][0].name if len(crosses) == 1 else "several files"
    if len(parts) == 1:
        return _labelled(parts[0], **{FROM_FILE: file})[1]
    labelled, sides, powers = [], [], []
    for part, role, side in zip(parts, roles, _side_names(parts, crosses[0][0]), strict=True):
        if role in _CROSSES:
            labelled.append(_labelled(part, role, **{FROM_FILE: file}))
        elif side:
            # Of two bands, ISCE's first is an amplitude.
            sides.append(_labelled(_bands((part[0], with_masks(*part)))[-1], side))
        elif role:
            powers += [(band, role) for band in _bands(with_units([part])[0])]
        else:
            return None
    if len(powers) > 2 or len({_polarisation(part[0]) for part, _ in powers}) > 1:
        return None
    powers.sort(key=lambda power: is_secondary(power[0][0].name))
    for number, (part, domain) in enumerate(powers, 1):
        labelled.append(_labelled(part, f"backscatter_{number}", units=domain))
    return side_by_side(labelled + sides)
