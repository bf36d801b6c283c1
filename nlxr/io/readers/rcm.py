"""Level-1 products of the RADARSAT Constellation Mission with GeoTIFF images, uncalibrated."""

import re

import xarray as xr

from nlxr.errors import NlxrError
from nlxr.geo.labelling import attach
from nlxr.io.access.gdal import GdalSource, georeference
from nlxr.io.access.lazy import Paired
from nlxr.io.access.text import read_xml
from nlxr.io.readers import Opened, chosen_group
from nlxr.io.readers.gdal import bands_of
from nlxr.io.storage.location import Location

_MANIFEST = "manifest.safe"
# A ScanSAR SLC has an image for each burst. XC, the cross term of an MLC, is not read.
_IMAGE = re.compile(r"(?:\./)?imagery/([\w-]+_([CHV][HV])(?:_(\d+))?\.tiff?)")


def _folder(location: Location) -> Location:
    return location.parent if location.name == _MANIFEST else location


def recognises(location: Location) -> bool:
    folder = _folder(location)
    return not folder.is_file and b"RCM Product Information Package" in (folder / _MANIFEST).head


def read(location: Location, group: str | None) -> Opened:
    folder, files = _folder(location), [_folder(location) / _MANIFEST]
    bursts: dict[str, dict[str, Location]] = {}
    for link in read_xml(files[0]).iter("filelocation"):
        if match := _IMAGE.fullmatch(link.get("href", "")):
            # In compact polarimetry RCM transmits right circular.
            channel = match[2].replace("C", "R")
            bursts.setdefault(match[3] or "", {})[channel] = folder / "imagery" / match[1]
    if not bursts:
        raise NlxrError(f"{location} lists no GeoTIFF image: order the product as GeoTIFF.")
    group = None if "" in bursts else chosen_group(location, group, sorted(bursts, key=int))
    images = {}
    for channel, file in bursts[group or ""].items():
        if not file.is_file:
            raise file.absence(f"{location} lacks {file.name}: copy or download the whole product.")
        source = GdalSource.of(file)
        with source.dataset() as dataset:
            bands, place = list(bands_of(source, dataset).values()), georeference(dataset)
        images[channel] = Paired(*bands).variable() if len(bands) == 2 else bands[0]
        if images[channel].dtype.kind != "c":
            images[channel].attrs["units"] = "amplitude"
        files.append(file)
    if len({image.shape for image in images.values()}) > 1:
        raise NlxrError(f"The polarisations of {location} differ in size: download it again.")
    return Opened(attach(place, xr.Dataset(images)), "RCM", files, group)
