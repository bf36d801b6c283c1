"""A file or folder on local disk, a web server or an object store, and the errors of reading it."""

import errno
import os
import posixpath
import re
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path, PurePath, PurePosixPath, PureWindowsPath
from typing import IO, Any
from urllib.parse import quote, unquote, urlsplit

from nlxr.errors import NlxrError
from nlxr.files import drafted
from nlxr.io.storage.retries import is_transient, retried
from nlxr.redaction import redacted, without_query

HEAD_BYTES = 4096
_REMOTE_BLOCK_BYTES = 1 << 20


def is_url(name: str) -> bool:
    return bool(re.match(r"(?!file:)[^/]+://", name))


def _pure(path: str) -> PurePath:
    """An absolute path tells its system. Windows takes either slash, in either letter case."""
    if not re.match(r"[A-Za-z]:|\\\\", path):
        return PurePosixPath(path)
    return PureWindowsPath(path.replace("\\\\?\\UNC\\", "\\\\").removeprefix("\\\\?\\"))


@dataclass(frozen=True)
class Location:
    """An absolute path or a URL, never a pattern. It holds no handle, so it can go to workers."""

    path: str
    storage_options: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    # Signs a URL. It is asked for each request, since tokens expire.
    patch_url: Callable[[str], str] | None = field(default=None, compare=False)

    @classmethod
    def of(
        cls, source: object, storage_options: Mapping[str, Any] | None = None, resolve: bool = False
    ) -> "Location":
        """An input keeps a link's name, which may tell its channel; outputs `resolve` links."""
        if not isinstance(source, str | os.PathLike):
            raise NlxrError(
                f"Cannot open an object of type {type(source).__name__}: give a path, a URL or "
                "a list of them."
            )
        text = os.fsdecode(source)
        if not text or "\0" in text:
            raise NlxrError(f"{text!r} is not a path: name a file, a folder or a URL.")
        if text.startswith("file://"):
            text = unquote(re.sub(r"^file://(localhost(?=/))?", "", text))
            text = re.sub(r"^/(?=[A-Za-z]:)", "", text) if os.name == "nt" else text
        if is_url(text):
            return cls(text.rstrip("/"), dict(storage_options or {}))
        return cls((os.path.realpath if resolve else os.path.abspath)(os.path.expanduser(text)))

    def __str__(self) -> str:
        # The query of a signed URL is a secret, as is a password, and messages end up in logs.
        if self.is_http:
            return without_query(self.path).partition("?")[0]
        return without_query(self.path) if self.is_remote else self.path

    def __repr__(self) -> str:
        return f"Location({str(self)!r})"

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("head", "entries")}

    @property
    def signed(self) -> "Location":
        return self.signed_as(self.path)

    def signed_as(self, url: str) -> "Location":
        """What `patch_url` makes of `url`, which is this location as its catalogue spells it."""
        if self.patch_url is None:
            return self
        try:
            signed = self.patch_url(url)
        except Exception as error:
            message = f"patch_url failed for {self} ({redacted(repr(error)):.200})"
            if is_transient(error):
                raise OSError(errno.EIO, f"{message}: try again.") from None
            raise NlxrError(f"{message}: check that function and its credentials.") from None
        if not isinstance(signed, str | os.PathLike):
            raise NlxrError(f"patch_url gave no URL for {self}: make it return one, as text.")
        return Location.of(signed, self.storage_options)

    @property
    def is_remote(self) -> bool:
        return is_url(self.path)

    @property
    def is_http(self) -> bool:
        return self.path.startswith(("http://", "https://"))

    @property
    def local(self) -> Path:
        return Path(self.path)

    @property
    def name(self) -> str:
        if self.is_http:
            return unquote(posixpath.basename(urlsplit(self.path).path))
        return os.path.basename(self.path)

    @property
    def stem(self) -> str:
        return os.path.splitext(self.name)[0]

    @property
    def suffix(self) -> str:
        """The extension, in lower case."""
        return os.path.splitext(self.name)[1].lower()

    @property
    def parent(self) -> "Location":
        return replace(self, path=os.path.dirname(self._without_query))

    def __truediv__(self, name: str) -> "Location":
        leaf = quote(name) if self.is_http else name
        return replace(self, path=f"{self._without_query.rstrip('/')}/{leaf}")

    def beside(self, suffix: str) -> "Location":
        return replace(self, path=self.path + suffix)

    def holds(self, other: "Location") -> bool:
        """Whether `other` is this or lies within it, however the two are spelt."""
        if self.is_remote or other.is_remote:
            outer, inner = (re.sub(r"^s3a:", "s3:", str(each)) for each in (self, other))
            return f"{inner}/".startswith(f"{outer}/")
        if _pure(other.path).is_relative_to(_pure(self.path)):
            return True
        # A disk may ignore letter case, or be mounted twice.
        with suppress(OSError):
            own = os.stat(self.path)
            above = filter(os.path.exists, (other.local, *other.local.parents))
            return bool(own.st_ino) and any(os.path.samestat(own, os.stat(at)) for at in above)
        return False

    @property
    def _without_query(self) -> str:
        return self.path.partition("?")[0] if self.is_http else self.path

    @property
    def fsspec_options(self) -> dict[str, Any]:
        # A cached listing would hide what other processes write, and files that arrive meanwhile.
        return {**self.storage_options, "use_listings_cache": False}

    @property
    def filesystem(self) -> Any:
        import fsspec

        protocol = self.path.partition("://")[0] if self.is_remote else "file"
        options = self.fsspec_options
        if self.is_http:
            options.setdefault("encoded", "%" in self.path)
        try:
            return fsspec.filesystem(protocol, **options)
        except ImportError as error:
            raise NlxrError(
                f"Cannot reach {self}: {protocol} URLs need nlxr's 'remote' extra "
                f"(pip install '.[remote]' in a clone) or another package ({error})."
            ) from error
        except ValueError as error:
            raise NlxrError(
                f"Cannot reach {self}: {protocol!r} is not a known protocol; "
                "use a local path or an http, https or s3 URL."
            ) from error

    # Readers ask the following. Answers are kept, and the caller of the reader retries.

    def stat(self) -> tuple[int, str] | None:
        """The size and a mark of the version of a file; None for a folder or nothing."""
        if self.patch_url:
            return self.signed.stat()
        with reading(self):
            try:
                if not self.is_remote:
                    status = os.stat(self.path)
                    found = status.st_size, str(status.st_mtime_ns)
                    return found if os.path.isfile(self.path) else None
                info = self.filesystem.info(self.path)
            except (FileNotFoundError, NotADirectoryError) as error:
                cause = _underlying(error)
                if is_transient(cause) or getattr(cause, "status", 0) == 401:
                    raise
                return None
        if info["type"] != "file" or info.get("mimetype") == "text/html":
            return None
        if info.get("size") is None:
            raise NlxrError(f"The server does not tell the size of {self}: download it first.")
        return int(info["size"]), str(info.get("ETag", ""))

    @cached_property
    def version(self) -> tuple[int, str] | None:
        """`stat()` as it was when first asked for."""
        return self.stat()

    @property
    def is_file(self) -> bool:
        return self.version is not None

    @property
    def size(self) -> int:
        if self.version is None:
            raise NlxrError(f"{self} does not exist: check the path.")
        return self.version[0]

    @cached_property
    def head(self) -> bytes:
        """The first bytes of a file, by which its format is recognised; none for a folder."""
        return self.read(0, min(self.size, HEAD_BYTES)) if self.is_file else b""

    @cached_property
    def entries(self) -> tuple[str, ...]:
        """The names in a folder; none for a file, or where the server lists nothing."""
        if self.is_http or (self.is_remote and self.is_file):
            return ()
        with reading(self), suppress(PermissionError):
            return tuple(sorted(self._listed()))
        return ()

    def _listed(self) -> list[str]:
        try:
            if not self.is_remote:
                return os.listdir(self.path)
            paths = self.filesystem.ls(self.path, detail=False)
        except (FileNotFoundError, NotADirectoryError):
            return []
        return [posixpath.basename(path.rstrip("/")) for path in paths]

    def find(self, *names: str) -> "Location | None":
        """The first of these files that this folder holds, in whatever letter case."""
        for name in names:
            if (exact := self / name).is_file:
                return exact
            for entry in self.entries:
                if entry.lower() == name.lower() and (other := self / entry).is_file:
                    return other
        return None

    def open(self) -> IO[bytes]:
        if self.is_remote:
            signed = self.signed
            return signed.filesystem.open(
                signed.path, "rb", block_size=_REMOTE_BLOCK_BYTES, cache_type="blockcache"
            )
        return open(self.path, "rb", buffering=0)

    def read(self, start: int, length: int) -> bytes:
        """Exactly these bytes."""
        if length == 0:
            return b""
        if start + length > self.size:
            raise truncated(self)
        with reading(self):
            if self.is_remote:
                signed = self.signed
                data = signed.filesystem.cat_file(signed.path, start=start, end=start + length)
            else:
                with open(self.path, "rb") as file:
                    file.seek(start)
                    data = file.read(length)
        if len(data) > length:
            raise NlxrError(f"The server of {self} cannot send parts of a file: download it first.")
        if len(data) < length:
            raise truncated(self)
        return data

    # Writers use the following. Each looks afresh, and is tried again if storage falters.

    def exists(self) -> bool:
        return self._kind() is not None if self.is_remote else os.path.exists(self.path)

    def is_folder(self) -> bool:
        return self._kind() == "directory" if self.is_remote else os.path.isdir(self.path)

    def _kind(self) -> str | None:
        with suppress(FileNotFoundError, NotADirectoryError):
            return retried(lambda: self.filesystem.info(self.path))["type"]
        return None

    def names(self) -> list[str]:
        """What is directly in this folder; nothing if there is no folder."""
        return retried(self._listed)

    def files(self) -> list[str]:
        """Every file below this folder, relative to it."""
        root = self.filesystem._strip_protocol(self.path) + "/"
        found = retried(lambda: self.filesystem.find(self.path))
        return [name.removeprefix(root) for name in found if name.startswith(root)]

    def content(self) -> bytes | None:
        """The whole of a small file; None if there is none."""
        with suppress(FileNotFoundError, NotADirectoryError):
            if self.is_remote:
                return retried(lambda: self.filesystem.cat_file(self.path))
            return retried(self.local.read_bytes)
        return None

    def write(self, content: bytes) -> None:
        """Write the file whole or not at all. On local disk its folder must exist."""
        if self.is_remote:
            retried(lambda: self.filesystem.pipe_file(self.path, content))
            return
        with drafted(self.local) as draft:
            retried(lambda: draft.write_bytes(content))

    def make_folder(self) -> None:
        if not self.is_remote:
            self.local.mkdir(parents=True, exist_ok=True)

    def remove(self) -> None:
        if not self.is_remote:
            with suppress(FileNotFoundError):
                shutil.rmtree(self.path) if self.is_folder() else self.local.unlink()
        elif self.is_folder():
            concurrently(lambda name: (self / name).remove_file(), self.files())
        else:
            self.remove_file()

    def remove_file(self) -> None:
        with suppress(FileNotFoundError):
            retried(lambda: self.filesystem.rm_file(self.path))

    def copy_file(self, target: "Location") -> None:
        """Copy to an object store, from local disk or from the same store."""
        send = target.filesystem.cp_file if self.is_remote else target.filesystem.put_file
        retried(lambda: send(self.path, target.path))


def concurrently(action: Callable[[str], None], names: Iterable[str]) -> None:
    """Requests to an object store mostly wait, so many go at once."""
    with ThreadPoolExecutor(16) as pool:
        list(pool.map(action, names))


def truncated(location: Location, detail: str = "") -> NlxrError:
    return NlxrError(
        f"{location} is truncated or damaged{f' ({detail})' if detail else ''}: "
        "copy or download it again."
    )


def _underlying(error: BaseException) -> BaseException:
    """fsspec reports every failed HTTP request as a missing file."""
    cause = error.__cause__
    is_http = cause is not None and type(cause).__module__.startswith("aiohttp")
    masks = isinstance(error, FileNotFoundError) and (is_http or isinstance(cause, TimeoutError))
    return cause if masks and cause else error


@contextmanager
def reading(location: Location) -> Iterator[None]:
    """Sort what libraries raise into OSError, which is worth retrying, and NlxrError."""
    try:
        yield
    except (NlxrError, MemoryError, Warning):
        raise
    except Exception as raised:
        error = _underlying(raised)
        if type(error) is OSError and str(error.strerror).startswith("Reading "):
            raise
        # A traceback would show the library's own error, which quotes the signed URL.
        secret = bool(location.patch_url) or str(location) != location.path
        origin = None if secret else error
        detail = " ".join((redacted(str(error)) if secret else str(error)).split())[:200]
        detail = detail.rstrip(".") or type(error).__name__
        status = getattr(error, "status", None)
        if is_transient(error):
            raise OSError(
                errno.EIO, f"Reading {location} failed ({detail}): try again."
            ) from origin
        if isinstance(error, FileNotFoundError) or status == 404:
            raise NlxrError(f"{location} does not exist: check the path.") from origin
        if isinstance(error, PermissionError) or status in (401, 403) or "redentials" in detail:
            raise NlxrError(
                f"Access to {location} is denied ({detail}): check permissions and credentials."
            ) from origin
        raise truncated(location, detail) from origin
