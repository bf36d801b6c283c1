"""Say why a read failed, whichever library made it."""

import errno
from collections.abc import Iterable

from nlxr.errors import NlxrError
from nlxr.io.storage.options import WEB
from nlxr.io.storage.retries import Expired, chain, is_transient, is_untrusted, renewed
from nlxr.redaction import redacted


class Denied(NlxrError):
    """Where listing is not allowed, a store also answers so for a file that is not there."""


def truncated(file: object, detail: str = "") -> NlxrError:
    return NlxrError(
        f"{file} is truncated or damaged{f' ({detail})' if detail else ''}: "
        "copy or download it again."
    )


def underlying(error: BaseException) -> BaseException:
    """fsspec reports every failed HTTP request as a missing file."""
    masks = type(error) is FileNotFoundError and str(error).startswith(WEB)
    return error.__cause__ if masks and error.__cause__ else error


def is_absence(error: BaseException) -> bool:
    error = underlying(error)
    absent = isinstance(error, FileNotFoundError | NotADirectoryError)
    return absent or getattr(error, "status", None) in (404, 410)


def is_refusal(error: BaseException) -> bool:
    error = underlying(error)
    return isinstance(error, PermissionError) or getattr(error, "status", None) in (401, 403)


def explained(file: object, raised: BaseException, secrets: Iterable[str]) -> Exception:
    """An OSError if the read is worth another try, and else an NlxrError."""
    error = underlying(raised)
    status = getattr(error, "status", None)
    said = f"HTTP {status} {getattr(error, 'message', '')}" if status else redacted(error)
    for secret in secrets:
        said = said.replace(secret, "***")
    detail = " ".join(said.split())[:200].rstrip(".") or type(error).__name__
    if renewed(error):
        return Expired(
            f"Access to {file} is denied ({detail}): check the keys, which may have expired."
        )
    if is_untrusted(error):
        return NlxrError(
            f"The certificate of the server of {file} is not trusted: name its authority's PEM "
            "file in storage_options, as ssl for https or as verify in client_kwargs for s3."
        )
    if is_transient(error):
        return OSError(errno.EIO, f"Reading {file} failed ({detail}): try again.")
    if is_absence(error):
        return NlxrError(f"{file} does not exist: check the path.")
    if is_refusal(error) or "redentials" in detail:
        kind = Denied if is_refusal(error) else NlxrError
        return kind(f"Access to {file} is denied ({detail}): check permissions and credentials.")
    of_s3 = any(type(link).__module__.startswith("botocore") for link in chain(error))
    if status or of_s3 or (error is not raised and not isinstance(error, OSError)):
        kind = Denied if status else NlxrError
        return kind(f"The request for {file} failed ({detail}): check the URL and storage_options.")
    return truncated(file, detail)
