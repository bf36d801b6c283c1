"""Find the images in a folder, and leave out the previews."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from nlxr.errors import NlxrError
from nlxr.io.access.layer_names import layer_names, previews
from nlxr.io.access.names import acquisition_time
from nlxr.io.readers import Opened, Picture
from nlxr.io.storage.location import Location
from nlxr.scene.names import parse

# What counts as an image in a folder. Headers, PNG files and other companions do not.
_IMAGE_SUFFIXES = {
    ".bin", ".cxb", ".cxd", ".cxf", ".cxs", ".dat", ".dim", ".h5", ".hdf5", ".ima", ".imd", ".imf",
    ".img", ".ims", ".imw", ".nc", ".nc4", ".npy", ".rat", ".safe", ".slc", ".tif", ".tiff",
    ".zarr", ".znap",
}  # fmt: skip
_IMAGE_FOLDERS = ("measurement", "imagery", "imagedata")
_RAW = "_(Raw)"


@dataclass
class Search:
    """Collects the products in files and folders. `read` gives None for a plain folder."""

    read: Callable[[Location], Opened | None]
    products: list[tuple[Location, Opened]] = field(default_factory=list)
    skipped_previews: bool = False

    def add(self, locations: Sequence[Location], in_folder: bool = False) -> None:
        wanted = _without_previews(locations)
        before, pictures = len(self.products), []
        for location in wanted:
            try:
                product = self.read(location)
            except Picture as error:
                pictures.append(error)
                continue
            if product is None:
                self.add(_images_in(location), in_folder=True)
            else:
                self.products.append((location, product))
        if pictures and (not in_folder or len(self.products) == before):
            raise pictures[0]
        found = self.products[before:]
        measured = [each for each in found if not _is_composite(each[1])]
        if in_folder and measured:
            self.products[before:] = measured
        self.skipped_previews |= bool(pictures) or len(wanted) < len(locations)


def _is_composite(product: Opened) -> bool:
    return "brightest_db" in product.dataset.attrs and "red" in product.dataset


def _without_previews(locations: Sequence[Location]) -> Sequence[Location]:
    """All of `locations`, if there is nothing else that a preview could be of."""
    stems = [location.stem for location in locations]
    sides = [layer.kind == "side" for layer in layer_names(stems, [False] * len(stems))]
    # Beside its raw layers, the Copernicus Browser hands out what it drew on the screen.
    raw = tuple(stem.rpartition("Sentinel-1")[0] + "Sentinel-1" for stem in stems if _RAW in stem)
    kept = {
        location: is_side
        for location, is_side, is_preview in zip(locations, sides, previews(stems), strict=True)
        if not (is_preview and location.is_file)
        and (is_side or _RAW in location.stem or not location.stem.startswith(raw))
    }
    return locations if all(kept.values()) else list(kept)


def _is_of_a_pair(entry: Location) -> bool:
    """An interferogram of ISCE or ROI_PAC, or its amplitudes."""
    headers = (f"{entry.name}{suffix}" for suffix in (".xml", ".rsc"))
    return entry.suffix in (".int", ".flat", ".amp") and bool(entry.parent.find(*headers))


def _unfiltered(images: list[Location]) -> list[Location]:
    """Without the filtered copy that ISCE and LiCSAR keep beside an interferogram."""
    twins = {f"filt_{image.name}" for image in images if image.suffix in (".int", ".flat")}
    twins |= {
        i.name.replace("_unfiltered_pha", "_pha") for i in images if "_unfiltered_pha" in i.name
    }
    return [image for image in images if image.name not in twins]


def _images_in(folder: Location) -> list[Location]:
    if not folder.entries and not os.path.isdir(folder.path):
        if os.path.exists(folder.path):
            raise NlxrError(f"{folder} is not a regular file: save the data to a file first.")
        raise folder.absence()
    entries = [folder / name for name in folder.entries if not name.startswith(".")]
    images = [entry for entry in entries if entry.suffix in _IMAGE_SUFFIXES]
    # Beside GeoTIFFs, a product's HDF5 file holds metadata; beside XIMA, .dim is a header.
    suffixes = {image.suffix for image in images}
    if suffixes == {".tif", ".h5"}:
        images = [image for image in images if image.suffix == ".tif"]
    images = [image for image in images if image.suffix != ".dim" or b"<" in image.head]
    # JAXA's older mosaics have no extension.
    images = images or [entry for entry in entries if f"{entry.name}.hdr" in folder.entries]
    images = images or [entry for entry in entries if _is_of_a_pair(entry)]
    if images:
        return _unfiltered(images)
    folders = [entry for entry in entries if entry.entries]
    # A link could lead back up.
    inner = [entry for entry in folders if not os.path.islink(entry.path)]
    if known := [entry for entry in inner if entry.name.lower() in _IMAGE_FOLDERS]:
        return known[:1]
    dated = all(acquisition_time(entry.name) is not None for entry in folders)
    by_channel = all(parse(entry.name).polarisation for entry in folders)
    if folders and inner == folders and (len(folders) == 1 or dated or by_channel):
        return folders
    names = ", ".join(entry.name for entry in folders[:8])
    remedy = f"open one of its folders ({names})" if folders else "name the file to open"
    if zips := [entry.name for entry in entries if entry.suffix == ".zip"]:
        remedy = f"name one of its zips, such as {zips[0]}, or unpack them"
    raise NlxrError(f"{folder} holds no image that nlxr recognises: {remedy}.")
