"""Find the items in pystac's objects, in dictionaries and in JSON files."""

import json
from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

from nlxr.errors import NlxrError, require
from nlxr.io.access.text import MAX_XML_BYTES, decode
from nlxr.io.storage.location import Location

_TYPES = ("Feature", "FeatureCollection", "Catalog", "Collection")
_SUFFIXES = (".json", ".geojson")


@dataclass(frozen=True)
class Document:
    """Anything of STAC as its JSON has it, and the file that it came from."""

    fields: Mapping[str, Any]
    file: Location | None = None

    def __str__(self) -> str:
        name = f"STAC {self.fields['id']!r:.120}" if "id" in self.fields else "the STAC items"
        return f"{name} in {self.file}" if self.file else name


def is_stac_object(source: object) -> bool:
    """Whether `source` is one input, although some of these can be iterated."""
    libraries = {kind.__module__.partition(".")[0] for kind in type(source).__mro__}
    if isinstance(source, dict):
        return source.get("type") in _TYPES
    return bool(libraries & {"pystac", "pystac_client"})


def from_object(source: Any) -> Document:
    if isinstance(source, dict):
        return Document(source)
    if hasattr(source, "get_items"):
        items = source.get_items(recursive=True)
    elif hasattr(source, "item_collection"):
        items = source.item_collection()
    elif hasattr(source, "assets"):
        items = [source]
    elif hasattr(source, "items"):
        items = source.items
    else:
        raise NlxrError(f"Cannot open a STAC {type(source).__name__}: give the item that has it.")
    # pystac would fetch the item's catalogue to make its links relative.
    features = [item.to_dict(transform_hrefs=False) for item in items]
    return Document({"type": "FeatureCollection", "features": features})


def from_file(file: Location) -> Document | None:
    """None for a file that is not STAC."""
    start = decode(file.head).lstrip()
    if not start.startswith(("{", "[")) or file.size > MAX_XML_BYTES:
        return None
    if file.suffix not in _SUFFIXES and "stac_version" not in start:
        return None
    try:
        fields = json.loads(decode(file.read(0, file.size)))
    except (ValueError, RecursionError) as error:
        raise NlxrError(f"{file} is not valid JSON ({error}): save it again.") from None
    if isinstance(fields, list):
        fields = {"type": "FeatureCollection", "features": fields}
    return Document(fields, file) if fields.get("type") in _TYPES else None


def items_in(document: Document, options: Mapping[str, Any] | None) -> list[Any]:
    """pystac's items, whose assets have absolute paths or URLs."""
    require("odc.stac", "stac")
    import pystac

    try:
        items = [_item(each) for each in _features(document, options, set())]
    except NlxrError:
        raise
    except (
        pystac.STACError,
        pystac.STACTypeError,
        AttributeError,
        KeyError,
        TypeError,
        ValueError,
    ):
        # pystac's message would quote the whole item, with its signed URLs.
        raise NlxrError(
            f"Cannot read {document}: each item needs a stac_version, an id, a datetime, and "
            "assets with an href."
        ) from None
    if not items:
        raise NlxrError(f"There is no item in {document}: check the search that made it.")
    return items


def _features(
    document: Document, options: Mapping[str, Any] | None, seen: set[str]
) -> Iterator[tuple[Mapping[str, Any], str | None]]:
    """Each item, and what its relative paths start from."""
    fields, file = document.fields, document.file
    base = file.without_query if file else None
    if fields["type"] == "Feature":
        yield fields, base or _own_place(fields)
    elif fields["type"] == "FeatureCollection":
        yield from ((item, _own_place(item) or base) for item in fields["features"])
    else:
        for href in _links(fields, "item", "child"):
            file = Location.of(_absolute(href, base or _own_place(fields)), options)
            if file.size and file.path not in seen:
                seen.add(file.path)
                if (linked := from_file(file)) is None:
                    raise NlxrError(
                        f"{document} links to {file}, which is not STAC: mend the link."
                    )
                yield from _features(linked, options, seen)


def _links(fields: Mapping[str, Any], *relations: str) -> list[str]:
    return [link["href"] for link in fields.get("links", ()) if link.get("rel") in relations]


def _own_place(fields: Mapping[str, Any]) -> str | None:
    from pystac.utils import is_absolute_href

    return next(filter(is_absolute_href, filter(None, _links(fields, "self"))), None)


def _absolute(href: str, base: str | None) -> str:
    from pystac.utils import is_absolute_href, make_absolute_href

    return href if is_absolute_href(href) else make_absolute_href(href, base)


def _item(feature: tuple[Mapping[str, Any], str | None]) -> Any:
    import pystac

    fields, base = feature
    fields = deepcopy({**fields, "links": []})
    for asset in fields["assets"].values():
        asset["href"] = _absolute(asset["href"], base)
    return pystac.Item.from_dict(fields, preserve_dict=False)
