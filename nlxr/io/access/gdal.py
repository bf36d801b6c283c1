"""Windows from GDAL datasets, for many threads at once and in bounded memory."""

import os
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from nlxr.errors import NlxrError, NlxrWarning
from nlxr.geo.grid import Grid
from nlxr.io.access.gdal_network import gdal_path, network_settings
from nlxr.io.access.lazy import Slices, WindowArray
from nlxr.io.storage.location import Location, reading, truncated
from nlxr.io.storage.retries import is_transient_status
from nlxr.redaction import redact_logs, redacted

# Room for one row of windows across two float32 bands that are stored in 25,000-pixel strips.
BLOCK_CACHE_BYTES = 256 << 20
_MAX_IDLE_HANDLES = 32
_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_ARCHIVES = (b"PK\x03\x04", b"\x1f\x8b")
_SETTINGS = {
    # GDAL's one-big-read path fills what is missing from a short raw file with zeros.
    "GDAL_ONE_BIG_READ": "NO",
    "GTIFF_IGNORE_READ_ERRORS": "NO",
    "GDAL_ERROR_ON_LIBJPEG_WARNING": "YES",
}

# A source, and its current version or its credentials.
_Key = tuple["GdalSource", object]


class _Handles:
    """Open datasets that no thread is using. Reuse keeps their decoded blocks in the cache."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.lock = threading.Lock()
        self.opening = threading.Lock()
        self.idle: list[tuple[_Key, Any]] = []
        self.turns = [threading.Lock() for _ in range(_MAX_IDLE_HANDLES)]

    def take(self, key: _Key) -> Any:
        with self.lock:
            for index in reversed(range(len(self.idle))):
                if self.idle[index][0] == key:
                    return self.idle.pop(index)[1]
        return None

    def close_others(self, source: "GdalSource") -> None:
        """While a URL is open, GDAL serves what it has cached of it, even if that is outdated."""
        with self.lock:
            others = [each for each in self.idle if each[0][0].location == source.location]
            others = [each for each in others if each[0][0].version != source.version]
            self.idle = [each for each in self.idle if each not in others]
        for _, handle in others:
            handle.close()

    def give_back(self, key: _Key, handle: Any) -> None:
        with self.lock:
            self.idle.append((key, handle))
            surplus = self.idle.pop(0)[1] if len(self.idle) > _MAX_IDLE_HANDLES else None
        if surplus is not None:
            surplus.close()


_handles = _Handles()
if hasattr(os, "register_at_fork"):
    # A child process would share its parent's file positions.
    os.register_at_fork(after_in_child=_handles.reset)


@cache
def _prepare_gdal() -> None:
    from rasterio.env import get_gdal_config, set_gdal_config

    redact_logs("rasterio")
    if "GDAL_CACHEMAX" not in os.environ:
        set_gdal_config("GDAL_CACHEMAX", min(get_gdal_config("GDAL_CACHEMAX"), BLOCK_CACHE_BYTES))


def quiet_without_georeference() -> None:
    # Radar geometry is normal here. `catch_warnings` would not be safe among threads.
    from rasterio.errors import NotGeoreferencedWarning

    with _handles.opening:
        if not any(rule[2] is NotGeoreferencedWarning for rule in warnings.filters[:1]):
            warnings.filterwarnings(
                "ignore", "Dataset has no geotransform", NotGeoreferencedWarning
            )


@contextmanager
def _configured(settings: dict[str, str]) -> Iterator[None]:
    import rasterio
    from rasterio.session import DummySession

    # rasterio takes keys from a session only. Without one it would look for keys of its own.
    keys = {name: value for name, value in settings.items() if name.startswith("AWS_")}
    session = DummySession()
    session.get_credential_options = keys.copy
    with rasterio.Env(session, **{name: settings[name] for name in settings.keys() - keys}):
        yield


@dataclass(frozen=True)
class GdalSource:
    """A dataset by the name GDAL knows it, and the version of the file that was opened."""

    location: Location
    name: str
    version: tuple[int, str] | None
    # GDAL would ask a server for dozens of possible companions whenever it opens the file.
    stands_alone: bool
    # Read just the wanted part of each strip. GDAL then fails to report a short file, so this
    # is only for a file whose strips have all been found.
    direct: bool = False
    # The files that a virtual dataset reads.
    behind: tuple[Location, ...] = ()

    @classmethod
    def of(cls, location: Location, name: str | None = None) -> "GdalSource":
        stands_alone = location.is_remote and location.head.startswith(_TIFF)
        names = f"{location.name}.aux.xml", f"{location.name}.msk", f"{location.stem}.tfw"
        for companion in (location.parent / name for name in names if stands_alone):
            # Some servers send the same file whatever the name.
            if companion.version not in (None, location.version):
                stands_alone = False
                if location.is_http and "?" in gdal_path(location.signed):
                    message = (
                        f"GDAL reads no file beside a URL with a query, so {companion} is ignored: "
                        "put the token in a header, or download both files."
                    )
                    warnings.warn(message, NlxrWarning, stacklevel=2)
        return cls(location, name or gdal_path(location), location.version, stands_alone)

    def _settings(self) -> dict[str, str]:
        settings = {**_SETTINGS, "GTIFF_DIRECT_IO": "YES" if self.direct else "NO"}
        if self.location.is_remote:
            # GDAL would remember a failed request, and a retry would then fail as well.
            settings["CPL_VSIL_CURL_NON_CACHED"] = gdal_path(self.location).partition(":")[0]
            settings["GDAL_DISABLE_READDIR_ON_OPEN"] = "EMPTY_DIR" if self.stands_alone else "TRUE"
            settings |= network_settings(self.location)
        return settings

    @contextmanager
    def dataset(self) -> Iterator[Any]:
        """An open dataset that no other thread uses meanwhile."""
        import rasterio

        if self.location.patch_url:
            signed = self.location.signed
            name = self.name.replace(gdal_path(self.location), gdal_path(signed))
            with replace(self, location=signed, name=name).dataset() as dataset:
                yield dataset
            return
        _prepare_gdal()
        with reading(self.location):
            settings = self._settings()
        # An open dataset keeps the credentials that it was opened with.
        key = self, settings if self.location.is_remote else self._current_version()
        with reading(self.location), _configured(settings):
            handle = _handles.take(key)
            try:
                if handle is None:
                    _handles.close_others(self)
                    quiet_without_georeference()
                    handle = rasterio.open(self.name, sharing=False)
                yield handle
                if self.direct or self.behind:
                    self._current_version()
            except BaseException as error:
                if handle is not None:
                    handle.close()
                if isinstance(error, rasterio.errors.RasterioError):
                    # GDAL's own error quotes the URL, which may be signed, and cannot be pickled.
                    raise self._explained(error) from None
                raise
            if handle.driver == "VRT":
                # The files behind it can change while it stays the same.
                handle.close()
            else:
                _handles.give_back(key, handle)

    def _current_version(self) -> tuple[tuple[int, str] | None, ...]:
        versions = []
        for file, then in [(self.location, self.version), *((f, f.version) for f in self.behind)]:
            now = file.stat()
            if then is not None and now is None:
                raise file.absence(f"{file} no longer exists: restore it and open it again.")
            if then is not None and now is not None and now[0] < then[0]:
                raise truncated(file, "it has shrunk since it was opened")
            versions.append(now)
        return tuple(versions)

    def _explained(self, error: BaseException) -> Exception:
        while error.__cause__ is not None:
            error = error.__cause__
        text = str(error).replace(self.name, self.location.name).rstrip(". ")
        if self.location.is_remote:
            text = redacted(text)
            # GDAL's text rarely tells a dropped connection from a short file, but the server can.
            self._current_version()
            status = re.search(r"HTTP (?:response|error) code\D*(\d{3})", text)
            if re.search(r"SSL certificate problem|certificate required", text):
                return NlxrError(
                    f"GDAL cannot connect to the server of {self.location} ({text}): give the "
                    "certificates as files, a client's in GDAL_HTTP_SSLCERT and GDAL_HTTP_SSLKEY."
                )
            if status and not is_transient_status(int(status[1])) and status[1] != "206":
                return PermissionError(text)
            if status or not re.search(r"not recognized|Failed to find|Decod|ZIP|LZW|ZSTD", text):
                return ConnectionError(text)
        is_archive = self.location.head.startswith(_ARCHIVES) and "/vsizip/" not in self.name
        if "not recognized as" in text and is_archive:
            return NlxrError(
                f"{self.location} is an archive, and nlxr reads only those of Sentinel-1 SAFE and "
                "SNAP Zarr: unpack it, and give its folder."
            )
        if "not recognized as" in text and not self.location.head.startswith(_TIFF):
            return NlxrError(
                f"{self.location} is not an image in a format that nlxr reads: give a SAR "
                "product, or for raw samples put an ENVI header beside the file."
            )
        return truncated(self.location, text)


class GdalBand(WindowArray):
    """One band, or its mask."""

    def __init__(self, source: GdalSource, dataset: Any, band: int, mask: bool = False) -> None:
        stored = dataset.dtypes[band - 1]
        dtype = "uint8" if mask else "complex64" if stored.startswith("complex_") else stored
        super().__init__(dataset.shape, dtype)
        self.source, self.band, self.mask = source, band, mask
        # Each handle would decode and cache the same wide strips again, so threads share one.
        striped = dataset.block_shapes[band - 1][1] == dataset.width
        self.takes_turns = striped and dataset.compression is not None
        # And each would inflate a member of a zip archive from its start.
        self.takes_turns |= source.name.startswith("/vsizip/")

    def read(self, window: Slices) -> np.ndarray:
        bounds = tuple((part.start, part.stop) for part in window)
        turn = _handles.turns[hash(self.source.name) % len(_handles.turns)]
        with turn if self.takes_turns else nullcontext(), self.source.dataset() as dataset:
            return (dataset.read_masks if self.mask else dataset.read)(self.band, window=bounds)


def georeference(dataset: Any) -> Grid:
    rpcs = dataset.rpcs and dataset.rpcs.to_dict()
    if not dataset.transform.is_identity:
        return Grid(dataset.crs, dataset.transform, rpcs=rpcs)
    points, crs = dataset.gcps
    return Grid(crs if points else dataset.crs, gcps=points, rpcs=rpcs)
