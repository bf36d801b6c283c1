"""PolSARpro folders: one file for each element of a scattering or covariance matrix."""

import re
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import xarray as xr

from nlxr.errors import NlxrError
from nlxr.geo.grid import Grid
from nlxr.geo.labelling import attach
from nlxr.io.access import raw
from nlxr.io.access.decoding import decoded
from nlxr.io.access.envi_header import EnviHeader, header_beside
from nlxr.io.access.gdal import GdalSource, georeference
from nlxr.io.access.text import read_text, whole_number
from nlxr.io.readers import Opened
from nlxr.io.readers.gdal import bands_of
from nlxr.io.storage.location import Location

CONFIG = "config.txt"
MASK = "mask_valid_pixels"
# The polarisation in each file, by PolarType. In a dual mode one polarisation is transmitted.
SCATTERING = {
    "full": {"s11": "HH", "s12": "HV", "s21": "VH", "s22": "VV"},
    "pp1": {"s11": "HH", "s21": "HV"},
    "pp2": {"s22": "VV", "s12": "VH"},
    "pp3": {"s11": "HH", "s22": "VV"},
}
INTENSITIES = {
    "full": {"I11": "HH", "I12": "HV", "I21": "VH", "I22": "VV"},
    "pp4": {"I11": "HH", "I12": "HV", "I22": "VV"},
    "pp5": {"I11": "HH", "I21": "HV"},
    "pp6": {"I22": "VV", "I12": "VH"},
    "pp7": {"I11": "HH", "I22": "VV"},
}
_SUFFIXES = (".bin", ".tif", ".tiff")
_ELEMENT = re.compile(r"([ct][1-6][1-6](?:_real|_imag)?|[si][12][12])\.(?:bin|tiff?)", re.I)
_KEYS = {"nrow": "Nrow", "nlig": "Nrow", "ncol": "Ncol"}
_KEYS |= {"polarcase": "PolarCase", "polartype": "PolarType"}


def parse_config(location: Location, text: str) -> dict[str, str]:
    """Each key is followed by its value, normally on the next line."""
    config: dict[str, str] = {}
    lines = [line for line in text.split("\n") if not line.lstrip().startswith("#")]
    words = [word for word in re.split(r"[\s=:\"']+", " ".join(lines)) if word.strip("-")]
    for word, value in pairwise(map(str.lower, words)):
        key = _KEYS.get(word)
        if key and value not in _KEYS and config.setdefault(key, value) != value:
            raise NlxrError(f"{location} gives {key} twice, with different values: remove one.")
    return config


def matrix_elements(letter: str, size: int) -> Iterator[str]:
    for i in range(1, size + 1):
        for j in range(i, size + 1):
            for part in [""] if i == j else ["_real", "_imag"]:
                yield f"{letter}{i}{j}{part}"


def _folder(location: Location) -> Location:
    return location.parent if location.name.lower() == CONFIG else location


def _present(folder: Location) -> set[str]:
    """The elements in a folder, in lower case. A server that lists nothing is asked."""
    names = folder.entries
    if folder.is_remote and not names and (folder / CONFIG).is_file:
        likely = [f"{letter}{i}{i}" for letter in "CT" for i in range(1, 7)]
        likely += [*SCATTERING["full"], *INTENSITIES["full"]]
        names = tuple(f"{name}.bin" for name in likely if (folder / f"{name}.bin").is_file)
    return {match[1].lower() for name in names if (match := _ELEMENT.fullmatch(name))}


def recognises(location: Location) -> bool:
    folder = _folder(location)
    return not folder.is_file and bool(_present(folder))


def _contents(folder: Location, config: dict[str, str]) -> tuple[str, dict[str, str]]:
    """The kind of data, and the variable for each file that it needs."""
    present = _present(folder)
    letters = {name[0] for name in present}
    polar_type = config.get("PolarType", "")
    if letters & {"c", "t"} and "s" not in letters:
        if letters >= {"c", "t"}:
            raise NlxrError(f"{folder} holds both C and T elements: put each in its own folder.")
        letter = "C" if "c" in letters else "T"
        size = max(int(digit) for name in present if name[0] in "ct" for digit in name[1:3])
        named = re.fullmatch(rf"{letter}([2346])", folder.name, re.IGNORECASE)
        # A folder that has lost a whole row of its matrix must not pass for a smaller one.
        size = max(size, 3 if polar_type == "full" else 2, int(named[1]) if named else 0)
        return f"{letter}{size}", {name: name for name in matrix_elements(letter, size)}
    kind, table = ("S2", SCATTERING) if "s" in letters else ("intensities", INTENSITIES)
    held = {name for name in present if name[0] == kind[0].lower()}
    exact = [files for files in table.values() if {name.lower() for name in files} == held]
    if exact and (polar_type != "full" or len(held) == 4):
        return kind, exact[0]
    return kind, table.get(polar_type, table["full"])


class _Elements:
    """Opens the files of one folder, and checks that they agree in size."""

    def __init__(self, folder: Location) -> None:
        self.folder, self.place = folder, Grid()
        self.config: dict[str, str] = {}
        self.files: list[Location] = []
        self.size: tuple[Location, tuple[int, ...]] | None = None
        self.order = "<"
        if file := folder.find(CONFIG):
            self.config = parse_config(file, read_text(file))
            shape = [whole_number(file, key, self.config.get(key)) for key in ("Nrow", "Ncol")]
            self.size = file, tuple(shape)
            self.files.append(file)

    def find(self, name: str) -> Location | None:
        return self.folder.find(*(name + suffix for suffix in _SUFFIXES))

    def image(self, file: Location, kind: str) -> xr.Variable:
        self.files.append(file)
        if file.suffix != ".bin":
            source = GdalSource.of(file)
            with source.dataset() as dataset:
                self._agree(file, dataset.shape)
                if not self.place:
                    self.place = georeference(dataset)
                return bands_of(source, dataset)[1]
        if sidecar := header_beside(file):
            header = EnviHeader.read(sidecar)
            self.files.append(sidecar)
            self._agree(sidecar, header.shape)
            if not self.place:
                self.place = header.georeference()
            self.order = ">" if header.dtype.str.startswith(">") else "<"
            return decoded(header.bands(file)[0], nodata=header.nodata)
        if self.size is None:
            raise NlxrError(
                f"{self.folder} has neither {CONFIG} nor a header for {file.name}, so its size is "
                f"unknown: add {CONFIG} with Nrow and Ncol."
            )
        origin, (rows, columns) = self.size
        return raw.interleaved(file, origin, np.dtype(self.order + kind), (rows, columns, 1))[0]

    def _agree(self, file: Location, shape: tuple[int, ...]) -> None:
        self.size = origin, expected = self.size or (file, shape)
        if shape != expected:
            raise NlxrError(
                f"{file} gives {shape[0]} rows and {shape[1]} columns, but {origin.name} gives "
                f"{expected[0]} and {expected[1]}: correct the one that is wrong."
            )


def read(location: Location, group: str | None) -> Opened:
    folder = _folder(location)
    elements = _Elements(folder)
    kind, names = _contents(folder, elements.config)
    files = {name: file for name in names if (file := elements.find(name))}
    if absent := [name for name in names if name not in files]:
        raise (folder / f"{absent[0]}.bin").absence(
            f"{folder} holds {kind} data but lacks {', '.join(absent)}: add the missing files."
        )
    images = {
        names[name]: elements.image(file, "c8" if kind == "S2" else "f4")
        for name, file in files.items()
    }
    for name, image in images.items():
        if (image.dtype.kind == "c") != (kind == "S2"):
            raise NlxrError(f"{name} in {folder} cannot be {image.dtype}: correct its header.")
        if kind == "intensities":
            image.attrs["units"] = "intensity"
    if mask := elements.find(MASK):
        valid = elements.image(mask, "f4")
        for name, image in images.items():
            images[name] = decoded(
                image, nodata=image.attrs.pop("_FillValue", None) or None, valid=valid
            )
    attrs = {
        key: elements.config[key] for key in ("PolarCase", "PolarType") if key in elements.config
    }
    ds = attach(elements.place, xr.Dataset(images, attrs=attrs))
    return Opened(ds, f"PolSARpro {kind}", elements.files)
