"""Tell a failure of storage from a fault in the request, and try the former again."""

import errno
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

from nlxr.errors import NlxrError
from nlxr.redaction import redacted

ATTEMPTS = 4
_DEFAULT_SECONDS = {"retry-delay": 0.5, "claim-timeout": 30.0, "worker-timeout": 600.0}
_LASTING = {
    errno.EDQUOT,
    errno.EFBIG,
    errno.EINVAL,
    errno.EISDIR,
    errno.ELOOP,
    errno.ENAMETOOLONG,
    errno.ENOSPC,
    errno.ENOTDIR,
    errno.EOVERFLOW,
    errno.EROFS,
}
_NETWORK_LIBRARIES = ("aiobotocore", "aiohttp", "botocore", "http", "urllib3")

Result = TypeVar("Result")


def seconds(name: str) -> float:
    """How patient jobs are. Each value can be set under `nlxr` in Dask's configuration."""
    import dask.config
    from dask.utils import parse_timedelta

    return float(parse_timedelta(dask.config.get(f"nlxr.{name}", _DEFAULT_SECONDS[name])))


def retried(action: Callable[[], Result]) -> Result:
    for attempt in range(ATTEMPTS - 1):
        try:
            return action()
        except Exception as error:
            if not is_transient(error, if_unsure=is_storage_failure(error)):
                raise
        time.sleep(seconds("retry-delay") * 3**attempt)
    return action()


def is_transient(error: BaseException, if_unsure: bool = False) -> bool:
    """Whether the same request may succeed later. The first of its causes that tells decides.

    GDAL and HDF5 do not tell: they raise the same error for a damaged file and a failing disk.
    """
    for link in _chain(error):
        code = link.errno if isinstance(link, OSError) else None
        if isinstance(status := getattr(link, "status", None), int):
            return is_transient_status(status)
        if isinstance(link, NlxrError | FileNotFoundError | PermissionError):
            return False
        if code in _LASTING or "Credential" in type(link).__name__:
            return False
        if code or isinstance(link, ConnectionError | TimeoutError):
            return True
        if _library(link) in _NETWORK_LIBRARIES:
            return True
    return if_unsure


def is_transient_status(status: int) -> bool:
    return status >= 500 or status in (408, 425, 429)


def is_storage_failure(error: BaseException) -> bool:
    return any(
        isinstance(link, OSError) or _library(link) in (*_NETWORK_LIBRARIES, "fsspec", "rasterio")
        for link in _chain(error)
    )


def cause(error: BaseException) -> str:
    """The reason for a failure, on one line and without a full stop."""
    if type(error).__name__ == "RasterioIOError" and error.__cause__:
        error = error.__cause__
    text = error.strerror if isinstance(error, OSError) and error.strerror else str(error)
    return " ".join(redacted(text).split()).rstrip(".") or type(error).__name__


def _library(error: BaseException) -> str:
    return type(error).__module__.partition(".")[0]


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__
