"""The output formats: what each is called, how it is written, and how one is recognised."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from nlxr.errors import NlxrError, suggestion
from nlxr.io.access import hdf5
from nlxr.io.readers.zarr_store import MARKERS, root_attributes
from nlxr.io.storage.location import Location
from nlxr.io.writers import composite, dimap, geotiff, netcdf, polsarpro, rat
from nlxr.io.writers.writable import Writable
from nlxr.io.writers.zarr_store import ROOT_METADATA, check_names

RECORD_ATTRIBUTE = "nlxr_job"
RECORD_FILE = "nlxr.json"


@dataclass(frozen=True)
class Format:
    name: str
    suffixes: tuple[str, ...]
    # Writes to a fresh local path. None for Zarr, whose chunks are written in place.
    write: Callable[[Writable, Path], None] | None
    # Refuses data that the format cannot hold, before any work is done.
    check: Callable[[Writable], None]
    # Reads one of the output's own attributes back. None if the format has none.
    read_attribute: Callable[[Location, str], str | None] | None
    # For a format that is a folder: whether a folder holds one such output and nothing else.
    fills: Callable[[Location], bool] | None = None
    # Whether `write` goes through the pixels twice, so that lazy ones are best stored first.
    rereads: bool = False
    # For a document with its pixels in a folder of the same stem: that folder's ending.
    folder_suffix: str | None = None
    # Whether `write` hands work to a job's workers.
    shares_work: bool = False


def format_for(path: str, name: str | None) -> Format:
    if name is not None:
        if name.lower() not in FORMATS:
            raise NlxrError(f"Unknown format {name!r}. {suggestion(name, FORMATS)}")
        return FORMATS[name.lower()]
    for candidate in FORMATS.values():
        if path.rstrip("/").lower().endswith(candidate.suffixes):
            return candidate
    suffixes = ", ".join(dict.fromkeys(f.suffixes[0] for f in FORMATS.values() if f.suffixes))
    raise NlxrError(
        f"The name {path} does not say which format to write: end it in one of {suffixes}, "
        f"or choose a format ({', '.join(FORMATS)})."
    )


def _is_only_zarr(folder: Location) -> bool:
    names = folder.names()
    members = [folder / name for name in names if name not in (*ROOT_METADATA, ".DS_Store")]
    return any(name in ROOT_METADATA for name in names) and all(
        any((member / key).exists() for key in MARKERS) for member in members
    )


def _is_only_polsarpro(folder: Location) -> bool:
    names = set(folder.names()) - {RECORD_FILE, ".DS_Store"}
    return polsarpro.CONFIG in names and all(map(polsarpro.OWN_FILE.fullmatch, names))


def _zarr_attribute(store: Location, key: str) -> str | None:
    return root_attributes(store).get(key)


def _netcdf_attribute(file: Location, key: str) -> str | None:
    with hdf5.opened(file) as opened:
        value = opened.attrs.get(key)
    return value and hdf5.text(value)


def _write_polsarpro(output: Writable, path: Path) -> None:
    polsarpro.write_folder(output.ds, path)


def _write_rat(output: Writable, path: Path) -> None:
    rat.write_file(output.ds, path)


def _by_trial(write: Callable[[Writable, Path], None]) -> Callable[[Writable], None]:
    """A check that writes a few blank pixels, so the writer alone decides what it can hold."""

    def check(output: Writable) -> None:
        with tempfile.TemporaryDirectory() as folder:
            write(output.blank_corner(), Path(folder) / "output")

    return check


def _check_netcdf(output: Writable) -> None:
    check_names(output)
    netcdf.check_netcdf(output)


def _in_colour(name: str, picture: composite.Composite) -> Format:
    return Format(name, (".tif",), picture.write, picture.check, geotiff.read_tag, rereads=True)


# An ending stands for the first format that has it.
FORMATS = {
    each.name: each
    for each in (
        Format("zarr", (".zarr",), None, check_names, _zarr_attribute, _is_only_zarr),
        Format(
            "geotiff",
            (".tif", ".tiff"),
            geotiff.write_geotiff,
            geotiff.check_geotiff,
            geotiff.read_tag,
            shares_work=True,
        ),
        Format("netcdf", (".nc", ".nc4"), netcdf.write_netcdf, _check_netcdf, _netcdf_attribute),
        Format("rat", (".rat",), _write_rat, _by_trial(_write_rat), None),
        Format(
            "polsarpro", (), _write_polsarpro, _by_trial(_write_polsarpro), None, _is_only_polsarpro
        ),
        Format(
            "dimap",
            (".dim",),
            dimap.write_dimap,
            dimap.check_dimap,
            None,
            folder_suffix=dimap.DATA,
        ),
        _in_colour("pauli_rgb", composite.PAULI),
        _in_colour("h_alpha_rgb", composite.H_ALPHA),
    )
}
