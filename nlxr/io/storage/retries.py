"""Tell a failure of storage from a fault in the request, and try the former again."""

import errno
import ssl
import sys
import time
from collections.abc import Callable, Iterator
from typing import TypeVar

from nlxr.errors import NlxrError
from nlxr.redaction import Withheld, redacted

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

# An answer to HEAD has no body, so S3 can then say no more than 400.
_EXPIRED = ("ExpiredToken", "TokenRefreshRequired", "400")
_MISCONFIGURED = ("Credential", "ProfileNotFound", "ConfigParse", "ParamValidation", "InvalidURL")

Result = TypeVar("Result")


class Expired(NlxrError):
    """The keys have run out. Newer ones may be where they came from."""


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
            if not (renewed(error) or is_transient(error, if_unsure=is_storage_failure(error))):
                raise
        time.sleep(seconds("retry-delay") * 3**attempt)
    return action()


def renewed(error: BaseException) -> bool:
    """Whether S3's keys have expired. If so, the next request looks for keys afresh."""
    for link in chain(error):
        answer = getattr(link, "response", None) if _library(link) == "botocore" else None
        if isinstance(link, Expired) or (
            answer and answer.get("Error", {}).get("Code") in _EXPIRED
        ):
            if s3fs := sys.modules.get("s3fs"):
                s3fs.S3FileSystem.clear_instance_cache()
            return True
    return False


def is_untrusted(error: BaseException) -> bool:
    return any(
        isinstance(link, ssl.SSLCertVerificationError) or "CERTIFICATE_VERIFY_FAILED" in str(link)
        for link in chain(error)
    )


def is_transient(error: BaseException, if_unsure: bool = False) -> bool:
    """Whether the same request may succeed later. The first of its causes that tells decides.

    GDAL and HDF5 do not tell: they raise the same error for a damaged file and a failing disk.
    """
    if is_untrusted(error):
        return False
    for link in chain(error):
        code = link.errno if isinstance(link, OSError) else None
        if isinstance(status := getattr(link, "status", None), int):
            return is_transient_status(status)
        if isinstance(link, NlxrError | FileNotFoundError | PermissionError):
            return False
        if code in _LASTING or any(word in _kind(link).__name__ for word in _MISCONFIGURED):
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
        for link in chain(error)
    )


def cause(error: BaseException) -> str:
    """The reason for a failure, on one line and without a full stop."""
    if type(error).__name__ == "RasterioIOError" and error.__cause__:
        error = error.__cause__
    text = error.strerror if isinstance(error, OSError) and error.strerror else str(error)
    return " ".join(redacted(text).split()).rstrip(".") or type(error).__name__


def _kind(error: BaseException) -> type:
    return error.kind if isinstance(error, Withheld) else type(error)


def _library(error: BaseException) -> str:
    return _kind(error).__module__.partition(".")[0]


def chain(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__
