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
from functools import cache, cached_property
from pathlib import Path, PureWindowsPath
from typing import IO, Any
from urllib.parse import quote, unquote, urlsplit

from nlxr.errors import NlxrError
from nlxr.files import drafted
from nlxr.io.storage import options
from nlxr.io.storage.failures import Denied, explained, is_absence, truncated
from nlxr.io.storage.retries import cause, is_transient, retried
from nlxr.redaction import quotes_secret, redact_logs, redacted, scrubbed, without_query

HEAD_BYTES = 4096
_REMOTE_BLOCK_BYTES = 1 << 20


def is_url(name: str) -> bool:
    return bool(re.match(r"(?!file:)[^/]+://", name))


def _on_windows(location: "Location") -> PureWindowsPath:
    """There, either slash and either letter case will do, and a long path has a prefix."""
    path = location.path.replace("\\\\?\\UNC\\", "\\\\").removeprefix("\\\\?\\")
    return PureWindowsPath(path)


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
            protocol, _, rest = text.partition("://")
            protocol = protocol.lower()
            # A signature may end in a slash.
            rest, *query = rest.partition("?") if protocol in options.WEB else (rest,)
            url = f"{protocol}://{rest.rstrip('/')}{''.join(query)}"
            return cls(url, options.checked(storage_options))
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
    def protocol(self) -> str:
        return self.path.partition("://")[0] if self.is_remote else "file"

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
        return replace(self, path=os.path.dirname(self.without_query))

    def __truediv__(self, name: str) -> "Location":
        leaf = quote(name) if self.is_http else name
        return replace(self, path=f"{self.without_query.rstrip('/')}/{leaf}")

    def beside(self, suffix: str) -> "Location":
        return replace(self, path=self.path + suffix)

    def holds(self, other: "Location") -> bool:
        """Whether `other` is this or lies within it, however the two are spelt."""
        if self.is_remote or other.is_remote:
            outer, inner = (re.sub(r"^s3a:", "s3:", str(each)) for each in (self, other))
            return f"{inner}/".startswith(f"{outer}/")
        if not self.path.startswith("/") and _on_windows(other).is_relative_to(_on_windows(self)):
            return True
        if f"{other.path}/".startswith(f"{self.path.rstrip('/')}/"):
            return True
        # A disk may ignore letter case, or be mounted twice.
        for step in re.finditer(r"[^/\\]+", other.path):
            if step[0].casefold() == self.name.casefold():
                with suppress(OSError):
                    if os.path.samefile(self.path, other.path[: step.end()]):
                        return True
        return False

    @property
    def without_query(self) -> str:
        return self.path.partition("?")[0] if self.is_http else self.path

    @property
    def fsspec_options(self) -> dict[str, Any]:
        given = options.for_protocol(self.protocol, self.storage_options)
        return {"encoded": "%" in self.path, **given} if self.is_http else given

    @property
    def filesystem(self) -> Any:
        return self.connect()

    def connect(self, asynchronous: bool = False) -> Any:
        """fsspec's file system, which it keeps for as long as the options stay the same."""
        import fsspec

        protocol = self.protocol
        try:
            kind = fsspec.get_filesystem_class(protocol)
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
        _keep_out_of_logs(protocol)
        given = self.fsspec_options | ({"asynchronous": True} if asynchronous else {})
        try:
            filesystem = kind(**given)
            if protocol in options.S3 and not asynchronous:
                filesystem.s3  # noqa: B018 (s3fs looks at its options only now)
        except Exception as error:
            if is_transient(error):
                raise
            raise NlxrError(
                f"Cannot reach {self} ({cause(error):.200}): check storage_options and the "
                "credentials."
            ) from None
        return filesystem

    # Readers ask the following. Answers are kept, and the caller of the reader retries.

    def stat(self) -> tuple[int, str] | None:
        """The size and a mark of the version of a file; None for a folder or nothing."""
        if not self.is_remote:
            with reading(self), suppress(FileNotFoundError, NotADirectoryError):
                status = os.stat(self.path)
                if os.path.isfile(self.path):
                    return status.st_size, str(status.st_mtime_ns)
            return None
        info = self._info()
        if info.get("type") != "file" or info.get("mimetype") == "text/html":
            return None
        if info.get("size") is None:
            raise NlxrError(f"The server does not tell the size of {self}: download it first.")
        return int(info["size"]), str(info.get("ETag", ""))

    def _info(self) -> dict[str, Any]:
        signed = self.signed
        with reading(signed):
            try:
                return signed.filesystem.info(signed.path)
            except FileNotFoundError as error:
                if not is_absence(error):
                    raise
        return {}

    @cached_property
    def version(self) -> tuple[int, str] | None:
        """`stat()` as it was when first asked for. Readers try many names, so one that a store
        refuses counts as no file, unless it is listed. `absence()` then tells which it was."""
        try:
            return self.stat()
        except Denied:
            if not self.is_remote or self._is_listed():
                raise
        return None

    def _is_listed(self) -> bool:
        if self.is_http or not self.parent.is_remote:
            return False
        with reading(self), suppress(PermissionError, FileNotFoundError):
            listed = self.filesystem.ls(self.parent.path, detail=True)
            return self.name in (
                posixpath.basename(e["name"]) for e in listed if e["type"] == "file"
            )
        return False

    def absence(self, message: str | None = None) -> NlxrError:
        """The error for a file that is needed and was not found."""
        try:
            is_page = self.is_remote and self._info().get("mimetype") == "text/html"
        except Denied as refusal:
            return refusal
        if is_page:
            return NlxrError(
                f"{self} gives a web page, such as a login form or an index: name the file "
                "itself, and put any token in storage_options."
            )
        return NlxrError(message or f"{self} does not exist: check the path.")

    @property
    def is_file(self) -> bool:
        return self.version is not None

    @property
    def size(self) -> int:
        if self.version is None:
            raise self.absence()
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

    def write(self, content: bytes, flush: bool = False) -> None:
        """Write the file whole or not at all. On local disk its folder must exist.

        Only with `flush` does that hold through a power cut.
        """
        if self.is_remote:
            retried(lambda: self.filesystem.pipe_file(self.path, content))
            return
        with drafted(self.local) as draft:
            retried(lambda: draft.write_bytes(content))
            if flush:
                with draft.open("r+b") as file:
                    os.fsync(file.fileno())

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


def concurrently(action: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """Requests to an object store mostly wait, so many go at once."""
    with ThreadPoolExecutor(16) as pool:
        return list(pool.map(action, items))


@cache
def _keep_out_of_logs(protocol: str) -> None:
    """For each protocol, since its library makes its loggers as it is imported."""
    redact_logs("fsspec", "s3fs")


@contextmanager
def reading(location: Location) -> Iterator[None]:
    """Sort what libraries raise into OSError, which is worth retrying, and NlxrError."""
    try:
        yield
    except (MemoryError, Warning):
        raise
    except Exception as error:
        # Dask pickles even a hidden context, which may hold a secret or fail to arrive.
        error.__context__ = None
        is_told = type(error) is OSError and str(error.strerror).startswith("Reading ")
        if is_told or isinstance(error, NlxrError):
            raise
        query = location.path.partition("?")[2] if location.is_http else ""
        secrets = [*options.secrets_in([location.storage_options, re.split("[&=]", query)])]
        # The errors of aiohttp hold the whole request, headers and all.
        hidden = location.is_http or quotes_secret(error, secrets)
        failure, origin = explained(location, error, secrets), None if hidden else scrubbed(error)
        try:
            raise failure from origin
        finally:
            failure.__context__ = None
