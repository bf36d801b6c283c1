"""The files of a product, in a folder or in a zip archive."""

import re
import zipfile
from dataclasses import dataclass
from typing import TYPE_CHECKING

from nlxr.errors import NlxrError
from nlxr.io.access.gdal import GdalSource
from nlxr.io.access.gdal_network import gdal_path
from nlxr.io.access.text import MAX_XML_BYTES, parse_xml, read_xml
from nlxr.io.storage.location import Location, reading

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

MANIFEST = "manifest.safe"
_MEASUREMENT = re.compile(
    r"(?:\./)?(measurement/s1\w-(\w+)-(?:slc|grd)-([hv]{2})-[\w-]+\.tiff?)", re.IGNORECASE
)


@dataclass(frozen=True)
class Package:
    """The product's folder, or its zip archive with the folder's path and the names in there."""

    location: Location
    inner: str | None = None
    members: frozenset[str] = frozenset()

    @classmethod
    def at(cls, location: Location) -> "Package | None":
        if location.head.startswith(b"PK\x03\x04"):
            with reading(location), location.open() as stream, zipfile.ZipFile(stream) as archive:
                names = archive.namelist()
            found = [name for name in names if name.rpartition("/")[2] == MANIFEST]
            return (
                cls(location, found[0].removesuffix(MANIFEST), frozenset(names)) if found else None
            )
        if location.is_file:
            return cls(location.parent) if location.name == MANIFEST else None
        return cls(location) if (location / MANIFEST).is_file else None

    def has(self, name: str) -> bool:
        if self.inner is None:
            return (self.location / name).is_file
        return self.inner + name in self.members

    def file(self, name: str) -> Location:
        """The file that holds `name`."""
        if not self.has(name):
            message = f"{self.location} lacks {name}: copy or download the whole product."
            raise (
                (self.location / name).absence(message)
                if self.inner is None
                else NlxrError(message)
            )
        return self.location / name if self.inner is None else self.location

    def source(self, name: str) -> GdalSource:
        if self.inner is None:
            return GdalSource.of(self.file(name))
        path = f"/vsizip/{{{gdal_path(self.location)}}}/{self.inner}{name}"
        return GdalSource.of(self.file(name), path)

    def xml(self, name: str) -> "Element":
        file = self.file(name)
        if self.inner is None:
            return read_xml(file)
        with file.open() as stream, zipfile.ZipFile(stream) as archive:
            data = archive.open(self.inner + name).read(MAX_XML_BYTES)
        return parse_xml(file / name, data)

    def images(self, manifest: "Element") -> dict[str, dict[str, str]]:
        """The image of each swath and polarisation that has been downloaded."""
        links = (
            _MEASUREMENT.fullmatch(link.get("href", "")) for link in manifest.iter("filelocation")
        )
        listed = [match.groups() for match in links if match]
        if not listed:
            raise NlxrError(
                f"{self.location} is no Sentinel-1 GRD or SLC product: give one of those."
            )
        swaths: dict[str, dict[str, str]] = {}
        for path, swath, polarisation in listed:
            # Archives of cloud-optimised products shorten the names, and keep the manifest.
            if name := next(
                filter(self.has, (path, f"measurement/{swath}-{polarisation}.tiff")), None
            ):
                # Wave mode has many small images in each swath, told apart by their last number.
                number = (
                    "_" + re.findall(r"\d+", path)[-1] if swath.upper().startswith("WV") else ""
                )
                swaths.setdefault(swath.upper() + number, {})[polarisation.upper()] = name
        if not swaths:
            self.file(listed[0][0])
        return swaths
