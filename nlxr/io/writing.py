"""`nlxr.write`: any xarray image to any format, whole or not at all."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import xarray as xr

from nlxr.errors import NlxrError
from nlxr.filtering.options import Options
from nlxr.io.destination import Destination
from nlxr.io.opening import source_files
from nlxr.io.parts import Parts, in_parts
from nlxr.io.storage.claim import STATE_FILE, Claim
from nlxr.io.storage.location import Location
from nlxr.io.writers import polsarpro, rat
from nlxr.io.writers.writable import WINDOW_BYTES, Writable, as_writable
from nlxr.io.writers.zarr_store import Metadata, chunk_sides, write_images
from nlxr.scene.dimensions import spatial_dims
from nlxr.scene.layers import as_dataset
from nlxr.tiling.runners import active_client


def write(
    obj: xr.Dataset | xr.DataArray,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    format: str | None = None,
    zarr_format: int = 3,
    dims: Sequence[str] | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> None:
    """Write an image with its georeferencing and attributes, in bounded memory.

    The output appears under its name only once it is whole. Values are stored as they are in
    `obj`, whatever encoding it was read with.

    Parameters
    ----------
    obj
        A Dataset or DataArray, lazy or in memory.
    path
        A path or an fsspec URL. Its ending chooses the format: .zarr, .tif (Cloud-Optimised
        GeoTIFF), .nc, .rat, or .dim for what was opened from BEAM-DIMAP. With `{date}` (20240123)
        or `{time}` (20240123T084748) in it, each date of a stack gets a file of its own; with
        `{polarisation}`, each polarisation.
    overwrite
        Replace an earlier output. It is kept until the new one is ready.
    format
        "zarr", "geotiff", "netcdf", "dimap", "rat" or "polsarpro", instead of going by the name.
        "pauli_rgb" and "h_alpha_rgb" write a colour composite as an 8-bit GeoTIFF.
    zarr_format
        3, or 2 for older readers.
    dims
        The dimensions of rows and columns, if their names do not tell.
    storage_options
        Passed to fsspec for URLs.

    Examples
    --------
    >>> nlxr.write(nlxr.simulate(64), "simulated.tif")
    >>> nlxr.open("simulated.tif").VV.shape
    (64, 64)
    """
    destination = Destination.of(path, format, zarr_format, storage_options)
    ds = as_dataset(obj)
    rows, columns = spatial_dims(ds, Options.parse({"dims": dims}).dims)
    destination = in_parts(destination, ds)
    destination.protect(inputs_of(obj))
    write_output(as_writable(ds, (str(rows), str(columns))), destination, overwrite)


def write_polsarpro(
    ds: xr.Dataset | xr.DataArray, path: str | os.PathLike[str], *, overwrite: bool = False
) -> Path:
    """Write a matrix, complex polarisations or their intensities to the folder `path`.

    Missing pixels are 0, and are marked in `mask_valid_pixels.bin`.
    """
    with _local_draft(path, "polsarpro", overwrite) as draft:
        polsarpro.write_folder(ds, draft)
    return Location.of(path).local


def write_rat(
    ds: xr.Dataset | xr.DataArray, path: str | os.PathLike[str], *, overwrite: bool = False
) -> Path:
    """Write an image, its channels or a matrix to the file `path`. Missing pixels are NaN."""
    with _local_draft(path, "rat", overwrite) as draft:
        rat.write_file(ds, draft)
    return Location.of(path).local


def inputs_of(obj: xr.Dataset | xr.DataArray) -> list[str]:
    """The files that `obj` is known to have been opened from."""
    ds = as_dataset(obj)
    named = [holder.encoding.get("source") for holder in (obj, *ds.variables.values())]
    return [*{name for name in named if isinstance(name, str)}, *source_files(ds)]


def write_output(output: Writable, destination: Destination, overwrite: bool) -> None:
    destination.format.check(output)
    with destination.reporting(), _in_one_go(destination, overwrite) as claim:
        if destination.format.write and not _needs_staging(output, destination):
            destination.assemble(output, claim)
            return
        store = destination.store(destination.work, output, chunk_sides(output))
        threads = _threads_that_reach(destination.work)
        if destination.format.write:
            write_images(output, store, threads)
            destination.assemble(store.read_into(output), claim)
            return
        resume = f"{destination.shown} was not written to its end: write it again."
        metadata = Metadata(store, output, resume)
        metadata.finish({}, write_images(output, store, threads))
        destination.publish_store(store, claim)


def _needs_staging(output: Writable, destination: Destination) -> bool:
    """Lazy parts may all come from one computation, which writing them in turn would repeat."""
    lazy = all(output.ds.variables[name].chunks for name in output.images)
    in_turn = isinstance(destination, Parts) or output.nbytes({}) > WINDOW_BYTES
    several = len(output.sizes) > 2 or isinstance(destination, Parts)
    return lazy and (destination.format.rereads or (in_turn and several))


@contextmanager
def _local_draft(path: str | os.PathLike[str], format: str, overwrite: bool) -> Iterator[Path]:
    destination = Destination.of(path, format)
    if destination.target.is_remote:
        raise NlxrError(f"{path} is a URL, but this writes to local paths only: use nlxr.write.")
    with ExitStack() as stack:
        # Only a place that cannot be claimed is bad input; later failures stay OSErrors.
        with destination.reporting():
            claim = stack.enter_context(_in_one_go(destination, overwrite))
        yield stack.enter_context(destination.assembling(claim))


@contextmanager
def _in_one_go(destination: Destination, overwrite: bool) -> Iterator[Claim]:
    """Hold the output for a write that cannot resume, and so leaves nothing if it fails."""
    with destination.held(overwrite) as claim:
        if (destination.work / STATE_FILE).exists() and not overwrite:
            raise NlxrError(
                f"{destination.name} has an unfinished job: run that job's command again to "
                "finish it, or discard its tiles with --overwrite (overwrite=True in Python)."
            )
        destination.clear()
        try:
            yield claim
        except BaseException:
            with suppress(Exception):
                claim.check()
                destination.clear()
            raise
        destination.clear(published=True)


def _threads_that_reach(folder: Location) -> int | None:
    """How many threads Dask computes with; None if they cannot all write to `folder`."""
    client = active_client()
    if client is None:
        return 1
    if not folder.is_remote and not all(client.run(os.path.isdir, folder.path).values()):
        return None
    return max(1, sum(client.nthreads().values()))
