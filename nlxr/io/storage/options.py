"""What fsspec is given of a user's `storage_options`."""

import os
import ssl
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any

from nlxr.errors import NlxrError
from nlxr.io.storage.retries import cause, is_transient

WEB, S3 = ("http", "https"), ("s3", "s3a")
# One mapping serves a job's input and its output, and each library refuses the other's keys.
_WEB_ONLY = {
    "auth", "cookies", "get_client", "headers", "params", "proxy", "proxy_auth", "ssl", "timeout",
    "trust_env",
}  # fmt: skip
_S3_ONLY = {
    "anon", "aws_access_key_id", "aws_secret_access_key", "aws_session_token", "config_kwargs",
    "endpoint_url", "key", "profile", "region_name", "requester_pays", "s3_additional_kwargs",
    "secret", "session", "token", "use_ssl", "verify",
}  # fmt: skip
_PUBLIC = {"endpoint_url", "profile", "region_name", "ssl", "verify"}
_SHORTEST_SECRET = 8


def checked(options: object) -> dict[str, Any]:
    if options is not None and not isinstance(options, Mapping):
        raise NlxrError("storage_options is not valid: give a dictionary, such as {'anon': True}.")
    return dict(options or {})


def for_protocol(protocol: str, given: Mapping[str, Any]) -> dict[str, Any]:
    foreign = _S3_ONLY if protocol in WEB else _WEB_ONLY if protocol in S3 else set()
    options = {key: value for key, value in given.items() if key not in foreign}
    if isinstance(client := options.get("client_kwargs"), Mapping):
        options["client_kwargs"] = {k: value for k, value in client.items() if k not in foreign}
    if protocol in WEB:
        if callable(options.get("headers")):
            options["headers"] = _asked(options["headers"])
        if isinstance(options.get("ssl"), str | os.PathLike):
            options["ssl"] = _trusting(os.fspath(options["ssl"]))
    # A cached listing would hide what other processes write, and files that arrive meanwhile.
    return {**options, "use_listings_cache": False}


def _asked(function: Callable[[], Mapping[str, str]]) -> dict[str, str]:
    try:
        return dict(function())
    except Exception as error:
        if is_transient(error):
            raise
        raise NlxrError(
            f"The function for headers failed ({cause(error):.200}): check it and its credentials."
        ) from None


@cache
def _trusting(file: str) -> ssl.SSLContext:
    """A context can go neither to workers nor into a pipeline file, and a file's name can."""
    try:
        context = ssl.create_default_context()
        context.load_verify_locations(os.path.expanduser(file))
    except OSError as error:
        raise NlxrError(
            f"Cannot read the certificates in {file} ({error.strerror}): give ssl a PEM file."
        ) from None
    return context


def secrets_in(options: object) -> Iterator[str]:
    """The values that a server or a library must not be quoted on."""
    if isinstance(options, str):
        yield from (word for word in options.split() if len(word) >= _SHORTEST_SECRET)
    elif isinstance(options, Mapping):
        yield from secrets_in([value for key, value in options.items() if key not in _PUBLIC])
    elif isinstance(options, list | tuple):
        for value in options:
            yield from secrets_in(value)
