"""The files that hold the trained networks: NumPy archives of float16 arrays, without pickle."""

import functools
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from nlxr.errors import NlxrError

FORMAT_VERSION = 1
FOLDER = Path(__file__).parent


def save(path: Path, arrays: Mapping[str, np.ndarray]) -> None:
    halves = {name: values.astype("<f2") for name, values in arrays.items()}
    np.savez(path, allow_pickle=False, format=np.int64(FORMAT_VERSION), **halves)


def load(path: Path) -> dict[str, np.ndarray]:
    remedy = "install nlxr again, or pass learned=False"
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:
            if (version := archive["format"]) != FORMAT_VERSION:
                raise NlxrError(f"The network {path} has the unknown format {version}: {remedy}.")
            return {name: archive[name].astype(np.float32) for name in archive if name != "format"}
    except NlxrError:
        raise
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise NlxrError(f"Cannot read the network {path} ({error}): {remedy}.") from None


@functools.cache
def shipped(name: str) -> dict[str, np.ndarray]:
    return load(FOLDER / f"{name}.npz")
