"""Read a Zarr store's keys as other remote files are read: each with the credentials of now."""

import asyncio
import re
import uuid
import warnings
from functools import cached_property
from typing import Any

from zarr.storage import FsspecStore

from nlxr.errors import NlxrWarning
from nlxr.io.storage.failures import Denied, is_absence, is_refusal
from nlxr.io.storage.location import Location

_OF_AN_IMAGE = re.compile(r"[./]\d+[./]\d+$")


class RemoteStore(FsspecStore):
    location: Location

    @classmethod
    def at(cls, location: Location) -> "RemoteStore":
        # The path serves only for listing. Zarr quotes it in errors, so it has no token.
        filesystem = location.connect(asynchronous=True)
        store = cls(filesystem, read_only=True, path=filesystem._strip_protocol(str(location)))
        store.location = location
        return store

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        try:
            data = await self._fetch(key, byte_range)
        except Exception as error:
            if not is_refusal(error) or not await asyncio.to_thread(self._hides_absence):
                raise
            data = await self._fetch_again(key, byte_range)
        return None if data is None else prototype.buffer.from_bytes(data)

    async def _fetch(self, key: str, span: Any) -> bytes | None:
        start, end = (
            getattr(span, "start", getattr(span, "offset", None)),
            getattr(span, "end", None),
        )
        if hasattr(span, "suffix"):
            start = -span.suffix
        file = (self.location / key).signed
        try:
            return await file.connect(asynchronous=True)._cat_file(file.path, start=start, end=end)
        except Exception as error:
            # After a 404, s3fs asks for a listing, in case the key is a folder.
            asked = getattr(error.__cause__, "operation_name", "")
            if is_absence(error) or (is_refusal(error) and asked.startswith("ListObjects")):
                return None
            raise

    async def _fetch_again(self, key: str, span: Any) -> bytes | None:
        """The first refusal may have been for a token that has since been renewed."""
        try:
            return await self._fetch(key, span)
        except Exception as error:
            if not is_refusal(error):
                raise
        if _OF_AN_IMAGE.search(key):
            warnings.warn(
                f"{self.location} may not be listed, so an empty chunk cannot be told from a "
                "forbidden one, and both are read as missing pixels: allow listing to be sure.",
                NlxrWarning,
                stacklevel=2,
            )
        return None

    def _hides_absence(self) -> bool:
        """Whether the credentials still work, and the store refuses any key that it lacks."""
        return self.location.find("zarr.json", ".zgroup") is not None and self._refuses_strangers

    @cached_property
    def _refuses_strangers(self) -> bool:
        try:
            (self.location / uuid.uuid4().hex).stat()
        except Denied:
            return not self.location.entries
        return False
