"""Point GDAL at a URL with the credentials and connection settings that fsspec uses for it.

They are read from fsspec's live session for each window, since keys expire. Most are set even
when empty: what the main thread sets in GDAL, the other threads see too.
"""

import atexit
import base64
import hashlib
import os
import re
import socket
import ssl
import tempfile
import urllib.request
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from typing import Any
from urllib.parse import urlsplit

from nlxr.errors import NlxrError
from nlxr.io.storage.location import Location
from nlxr.io.storage.options import S3

_PATIENCE_SECONDS = 60
_AMAZON = re.compile(r"s3[\w.-]*\.amazonaws\.com(\.cn)?")


def gdal_path(location: Location) -> str:
    if not location.is_remote:
        return location.path
    if location.is_http:
        filesystem = location.filesystem
        url = filesystem.encode_url(location.path)
        if params := filesystem.kwargs.get("params"):
            url = url.update_query(params)
        # A signature that ends in a slash would be taken for a folder.
        return "/vsicurl/" + re.sub("/$", "%2F", str(url))
    if location.protocol not in S3:
        raise NlxrError(
            f"{location} is read through GDAL, which nlxr points at local paths, http, https "
            "and s3 only: copy the file to one of these."
        )
    return f"/vsis3/{location.path.partition('://')[2]}"


def network_settings(location: Location) -> dict[str, str]:
    """GDAL's configuration options."""
    return _web(location) if location.is_http else _s3(location)


def _web(location: Location) -> dict[str, str]:
    from fsspec.asyn import sync

    filesystem = location.filesystem
    session, request = sync(filesystem.loop, filesystem.set_session), filesystem.kwargs
    given = {**filesystem.client_kwargs, **request}
    url = filesystem.encode_url(location.path)

    async def jar() -> dict[str, str]:
        return {name: c.value for name, c in session.cookie_jar.filter_cookies(url).items()}

    each = session.headers, dict(request.get("headers") or {})
    headers = {name.title(): value for some in each for name, value in some.items()}
    if auth := request.get("auth") or session.auth:
        headers["Authorization"] = auth.encode()
    if cookies := sync(filesystem.loop, jar) | dict(request.get("cookies") or {}):
        pairs = [headers.get("Cookie"), *(f"{name}={value}" for name, value in cookies.items())]
        headers["Cookie"] = "; ".join(filter(None, pairs))
    proxy = given.get("proxy") or (_usual_proxy(str(url)) if session.trust_env else "")
    if proxy and (login := given.get("proxy_auth")):
        proxy = type(url)(proxy).with_user(login.login).with_password(login.password)
    timeout = given.get("timeout")
    # A connector that `get_client` has made tells its context in no other way.
    trust = request.get("ssl", getattr(session.connector, "_ssl", True))
    if request.get("verify_ssl") is False:
        trust = False
    if isinstance(trust, ssl.SSLContext):
        server = (url.host, url.port) if url.scheme == "https" and not proxy else None
        trust = trust.verify_mode != ssl.CERT_NONE and _exported(trust, server)
    elif trust is not False:
        trust = ssl.get_default_verify_paths().cafile or True
    settings = _connection(
        headers,
        str(proxy),
        trust,
        getattr(timeout, "sock_connect", None) or getattr(timeout, "connect", None),
        getattr(timeout, "sock_read", None),
    )
    if folder := ssl.get_default_verify_paths().capath:
        settings["GDAL_HTTP_CAPATH"] = folder
    # An empty name makes curl keep the cookies of a login that it is redirected through.
    return {**settings, "GDAL_HTTP_COOKIEFILE": os.getenv("GDAL_HTTP_COOKIEFILE", "")}


def _s3(location: Location) -> dict[str, str]:
    filesystem = location.filesystem
    meta, extra = filesystem.s3.meta, filesystem.s3_additional_kwargs
    config, endpoint = meta.config, urlsplit(meta.endpoint_url)
    style = (config.s3 or {}).get("addressing_style")
    is_host_name = re.fullmatch(r"[a-z0-9-]+", filesystem.split_path(location.path)[0])
    by_host = style == "virtual" or (style != "path" and _AMAZON.fullmatch(endpoint.netloc))
    trust = filesystem.client_kwargs.get("verify")
    if trust is None:
        trust = filesystem.session.get_config_variable("ca_bundle")
        trust = trust or os.getenv("REQUESTS_CA_BUNDLE", True)
    proxies = config.proxies
    proxy = _usual_proxy(meta.endpoint_url) if proxies is None else proxies.get(endpoint.scheme, "")
    settings = _connection(
        _encryption_headers(extra), proxy, trust, config.connect_timeout, config.read_timeout
    )
    if files := config.client_cert:
        files = files if isinstance(files, tuple | list) else (files, files)
        settings |= {"GDAL_HTTP_SSLCERT": str(files[0]), "GDAL_HTTP_SSLKEY": str(files[1])}
    key, secret, token = _keys(filesystem)
    return settings | {
        "AWS_S3_ENDPOINT": endpoint.netloc + endpoint.path.rstrip("/"),
        "AWS_HTTPS": "YES" if endpoint.scheme == "https" else "NO",
        "AWS_VIRTUAL_HOSTING": "TRUE" if by_host and is_host_name else "FALSE",
        **dict.fromkeys(
            ("AWS_REGION", "AWS_DEFAULT_REGION"),
            "us-east-1" if meta.region_name in (None, "aws-global") else meta.region_name,
        ),
        "AWS_REQUEST_PAYER": {**extra, **filesystem.req_kw}.get("RequestPayer") or "",
        # Given no keys, GDAL would search for some of its own.
        "AWS_NO_SIGN_REQUEST": "NO" if key else "YES",
        "AWS_ACCESS_KEY_ID": key or "",
        "AWS_SECRET_ACCESS_KEY": secret or "",
        "AWS_SESSION_TOKEN": token or "",
    }


def _keys(filesystem: Any) -> tuple[str | None, ...]:
    from fsspec.asyn import sync

    async def current() -> tuple[str | None, ...]:
        found = await filesystem.session.get_credentials()
        # This renews the keys of a role, of SSO or of a credential process.
        return tuple(await found.get_frozen_credentials())[:3] if found else (None,) * 3

    if filesystem.anon:
        return (None,) * 3
    client = filesystem.client_kwargs
    given = (
        filesystem.key or client.get("aws_access_key_id"),
        filesystem.secret or client.get("aws_secret_access_key"),
        filesystem.token or client.get("aws_session_token"),
    )
    return given if given[0] else sync(filesystem.loop, current)


def _encryption_headers(extra: Mapping[str, Any]) -> dict[str, str]:
    """For objects that are encrypted with the customer's own key."""
    if not (key := extra.get("SSECustomerKey")):
        return {}
    if not (digest := extra.get("SSECustomerKeyMD5")):
        raw = key.encode() if isinstance(key, str) else key
        summed = hashlib.md5(raw, usedforsecurity=False).digest()
        key, digest = base64.b64encode(raw).decode(), base64.b64encode(summed).decode()
    values = {
        "algorithm": extra.get("SSECustomerAlgorithm", "AES256"),
        "key": key,
        "key-md5": digest,
    }
    return {f"x-amz-server-side-encryption-customer-{name}": v for name, v in values.items()}


def _connection(
    headers: Mapping[str, str], proxy: str, trust: Any, connect: float | None, read: float | None
) -> dict[str, str]:
    """`trust` is a file of certificates, True for the usual ones, or False to check none."""
    import certifi

    bundle = certifi.where() if isinstance(trust, bool) else os.fspath(trust)
    adjustable = {
        "GDAL_HTTP_CONNECTTIMEOUT": str(connect or _PATIENCE_SECONDS),
        "GDAL_HTTP_LOW_SPEED_TIME": str(max(1, round(read or _PATIENCE_SECONDS))),
        "GDAL_HTTP_LOW_SPEED_LIMIT": "1",
    }
    given = {
        "GDAL_HTTP_HEADERS": "".join(f"{name}: {value}\r\n" for name, value in headers.items()),
        **dict.fromkeys(("GDAL_HTTP_PROXY", "GDAL_HTTPS_PROXY"), proxy),
    }
    return {
        **{name: os.getenv(name, value) for name, value in adjustable.items()},
        **{name: value or os.getenv(name, "") for name, value in given.items()},
        **dict.fromkeys(("GDAL_CURL_CA_BUNDLE", "CURL_CA_BUNDLE", "SSL_CERT_FILE"), bundle),
        "GDAL_HTTP_UNSAFESSL": "YES" if trust is False else "NO",
    }


def _usual_proxy(url: str) -> str:
    parts = urlsplit(url)
    proxy = urllib.request.getproxies().get(parts.scheme, "")
    return "" if not proxy or urllib.request.proxy_bypass(parts.netloc) else proxy


@cache
def _exported(context: ssl.SSLContext, server: tuple[str, int] | None) -> str:
    """A file of what `context` trusts. It lists only authorities that it has loaded, so the
    server's own certificate is added, if the context accepts it."""
    certificates = context.get_ca_certs(binary_form=True)
    if server:
        with (
            suppress(OSError),
            socket.create_connection(server, _PATIENCE_SECONDS) as plain,
            context.wrap_socket(plain, server_hostname=server[0]) as secured,
        ):
            certificates += filter(None, [secured.getpeercert(binary_form=True)])
    with tempfile.NamedTemporaryFile("w", prefix="nlxr-", suffix=".pem", delete=False) as file:
        file.writelines(map(ssl.DER_cert_to_PEM_cert, certificates))
    atexit.register(os.remove, file.name)
    return file.name
