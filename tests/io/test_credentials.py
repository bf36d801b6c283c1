"""Whatever lets fsspec in must let GDAL in, and a refusal must be told as one, with no secret."""

import json
import logging
import os
import pickle
import re
import ssl
import subprocess
import sys
import traceback
import zipfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

import aiohttp
import numpy as np
import pytest
import s3fs
import trustme
import xarray as xr

import nlxr
from nlxr import NlxrError, NlxrWarning
from nlxr.io import source_files
from nlxr.io.access.gdal import _handles
from nlxr.io.access.gdal_network import network_settings
from nlxr.io.storage.location import Location
from nlxr.io.storage.retries import retried
from tests.io import files
from tests.io.files import UTM, opened, refused, samples
from tests.jobs.support import NO_AWS_LOOKUPS, QUICK_FLAGS, command

# Larger than what GDAL fetches when it opens a file.
IMAGE = samples((300, 300))
BEARER = {"Authorization": "Bearer SECRET-first"}


class Server:
    def __init__(self, root, ports):
        self.root, self.folder, self.authority = root, root / "bucket", str(root / "ca.pem")
        self.url = f"http://127.0.0.1:{ports[0]}"
        self.secure, self.mutual = (f"https://127.0.0.1:{port}" for port in ports[1:])

    def rules(self, **rules):
        (self.root / "rules.json").write_text(json.dumps(rules))

    def keys(self, **more):
        return {"endpoint_url": self.url, "key": "first", "secret": "SECRET-key", **more}


@pytest.fixture(scope="module")
def _server(tmp_path_factory):
    root = tmp_path_factory.mktemp("served")
    folder, authority = root / "bucket", trustme.CA()
    authority.cert_pem.write_to_path(root / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        root / "server.pem"
    )
    (root / "fault").touch()
    folder.mkdir()
    for name in ("VV", "VH"):
        files.raster(folder / f"a_{name}.tif", IMAGE, tiled=True, **UTM)
    ds = xr.Dataset({"VV": (("y", "x"), IMAGE)})
    ds.to_zarr(folder / "a.zarr", zarr_format=2)
    ds.to_zarr(folder / "loose.zarr", consolidated=False)
    ds.to_netcdf(folder / "a.nc", engine="h5netcdf")
    ds.where(ds.x < 150).chunk(150).to_zarr(folder / "holed.zarr", zarr_format=2)
    files.envi(folder / "a.img", samples())
    files.dimap(folder / "a.dim", {"VV": samples()})
    files.polsarpro(folder / "C2", "C", files.matrices(2))
    files.safe(folder / "a.SAFE", {("iw", "vv"): samples(dtype="u2")})
    with zipfile.ZipFile(folder / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for file in (folder / "a.SAFE").rglob("*"):
            archive.write(file, file.relative_to(folder))
    program = [sys.executable, Path(__file__).with_name("gatekeeper.py"), root, root]
    with subprocess.Popen(program, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield Server(root, process.stdout.readline().split())
        finally:
            process.kill()


@pytest.fixture
def server(_server, monkeypatch):
    for name, value in NO_AWS_LOOKUPS.items():
        monkeypatch.setenv(name, value)
    # GDAL would answer from what it has cached for an earlier test.
    while _handles.idle:
        _handles.idle.pop()[1].close()
    _server.rules()
    return _server


def assert_reads(url, options=None):
    np.testing.assert_array_equal(nlxr.open(url, storage_options=options).VV, IMAGE)


def assert_tells_nothing(error):
    assert "SECRET" not in "".join(traceback.format_exception(error))
    while error is not None:
        assert b"SECRET" not in (sent := pickle.dumps(error))
        assert type(pickle.loads(sent)) is type(error)
        error = error.__cause__ or error.__context__


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    ("need", "options"),
    [
        ({"authorization": "^Bearer SECRET-first$"}, lambda: {"headers": BEARER}),
        ({"x-key": "^a, b: c$"}, lambda: {"client_kwargs": {"headers": {"X-Key": "a, b: c"}}}),
        ({"authorization": "^Basic bWU6cHc=$"}, lambda: {"auth": aiohttp.BasicAuth("me", "pw")}),
        ({"cookie": "^id=7$"}, lambda: {"client_kwargs": {"cookies": {"id": "7"}}}),
        ({"target": r"\?token=7$"}, lambda: {"params": {"token": "7"}}),
    ],
    ids=["bearer", "header", "basic", "cookie", "parameter"],
)
def test_credentials_for_a_web_server(server, need, options):
    server.rules(need=need)
    assert_reads(f"{server.url}/bucket/a_VV.tif", options())
    refused(f"{server.url}/bucket/a_VV.tif", r"denied \(HTTP 403")


@pytest.mark.parametrize(
    ("name", "place"),
    [(name, "query") for name in ("a.zarr", "a.nc", "a.img", "C2", "a.SAFE", "a.zip")]
    + [("a.zip", "header"), ("a.zarr", "password"), ("a.SAFE", "password")],
)
def test_every_file_of_a_product_gets_the_token(server, name, place):
    url, options = f"{server.url}/bucket/{name}", None
    if place == "header":
        need, options = {"authorization": "Bearer"}, {"headers": BEARER}
    elif place == "query":
        need, url = {"target": r"\?sig=a(/|%2F)$"}, f"{url}?sig=a/"
    else:
        need, url = {"authorization": "bWU6cHc="}, url.replace("//", "//me:pw@")
    server.rules(need=need)
    xr.testing.assert_identical(opened(url, storage_options=options), opened(server.folder / name))


def test_a_companion_is_read_with_a_header_and_missed_aloud_with_a_query(server):
    url = f"{server.url}/bucket/noted_VV.tif"
    files.raster(server.folder / "noted_VV.tif", samples(), **UTM)
    (server.folder / "noted_VV.tif.aux.xml").write_text(
        '<PAMDataset><Metadata><MDI key="note">beside</MDI></Metadata></PAMDataset>'
    )
    with pytest.warns(NlxrWarning, match="noted_VV.tif.aux.xml is ignored"):
        assert "note" not in opened(f"{url}?sig=1").attrs
    server.rules(need={"authorization": "Bearer"})
    assert opened(url, storage_options={"headers": BEARER}).note == "beside"


def test_a_token_does_not_follow_a_redirect_to_another_host(server):
    far = server.url.replace("127.0.0.1", "localhost")
    server.rules(need={"authorization": "Bearer"}, redirect=f"{far}/bucket")
    assert_reads(f"{server.url}/moved/a_VV.tif", {"headers": BEARER})


def test_files_with_tokens_of_their_own_make_one_scene(server):
    urls = [f"{server.url}/bucket/a_{name}.tif?sig={n}" for n, name in enumerate(["VV", "VH"])]
    xr.testing.assert_identical(opened(urls), opened(sorted(server.folder.glob("a_V*"))[::-1]))


@pytest.mark.parametrize("name", ["a_VV.tif", "a.zarr", "a.nc"])
def test_headers_from_a_function_are_renewed(server, name):
    token = ["first"]
    options = {"headers": lambda: {"Authorization": f"Bearer {token[0]}"}}
    server.rules(need={"authorization": "first"})
    ds = nlxr.open(f"{server.url}/bucket/{name}", storage_options=options)
    token[0] = "second"
    server.rules(need={"authorization": "second"})
    np.testing.assert_array_equal(ds.VV, IMAGE)


def test_a_private_certificate(server, tmp_path):
    url, keys = f"{server.secure}/bucket/a_VV.tif", server.keys(endpoint_url=server.secure)
    # This one trusts the server's own certificate, which it does not list among its authorities.
    own = ssl.create_default_context(cafile=server.root / "server.pem")
    own.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    contexts = [ssl.create_default_context(cafile=server.authority), own]
    for trust in (server.authority, False, *contexts):
        assert_reads(url, {"ssl": trust})
    for trust in (server.authority, False):
        assert_reads("s3://bucket/a_VV.tif", {**keys, "client_kwargs": {"verify": trust}})
    refused(url, "certificate .* is not trusted")
    refused(url, "Cannot read the certificates", storage_options={"ssl": str(tmp_path / "no")})


def test_a_private_certificate_from_the_environment(server, monkeypatch):
    monkeypatch.setenv("AWS_CA_BUNDLE", server.authority)
    assert_reads("s3://bucket/a_VV.tif", server.keys(endpoint_url=server.secure, key="second"))


def test_a_clients_certificate(server):
    more = {
        "client_kwargs": {"verify": server.authority},
        "config_kwargs": {"client_cert": str(server.root / "server.pem")},
    }
    assert_reads("s3://bucket/a_VV.tif", server.keys(endpoint_url=server.mutual, **more))


def test_a_proxy(server, monkeypatch):
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name)
    # Only a proxy is sent the whole URL.
    server.rules(need={"target": "^http://"})
    assert_reads(f"{server.url}/bucket/a_VV.tif", {"proxy": server.url})
    assert_reads(
        "s3://bucket/a_VV.tif", server.keys(config_kwargs={"proxies": {"http": server.url}})
    )


@pytest.mark.parametrize(
    ("need", "options"),
    [
        ({"x-amz-request-payer": "requester"}, {"requester_pays": True}),
        ({"x-amz-security-token": "^temporary$"}, {"token": "temporary"}),
        ({"authorization": "/eu-north-1/"}, {"client_kwargs": {"region_name": "eu-north-1"}}),
        ({"authorization": "^$"}, {"anon": True}),
        (
            {"x-amz-server-side-encryption-customer-key-md5": "^mT2HRsMGJ5IX5C[+]0rreZ8Q==$"},
            {
                "s3_additional_kwargs": {
                    "SSECustomerAlgorithm": "AES256",
                    "SSECustomerKey": "k" * 32,
                }
            },
        ),
    ],
    ids=["payer", "token", "region", "anonymous", "encrypted"],
)
def test_settings_for_s3(server, need, options):
    server.rules(need=need)
    assert_reads("s3://bucket/a_VV.tif", server.keys(**options))


@pytest.mark.parametrize(
    ("options", "host", "by_host"),
    [
        ({"client_kwargs": {"region_name": "eu-west-1"}}, "s3.eu-west-1.amazonaws.com", "TRUE"),
        (
            {"client_kwargs": {"region_name": "cn-north-1"}},
            "s3.cn-north-1.amazonaws.com.cn",
            "TRUE",
        ),
        ({"endpoint_url": "https://bucket.vpce-1.s3.eu-west-1.vpce.amazonaws.com"}, None, "FALSE"),
        (
            {
                "endpoint_url": "https://store.invalid",
                "config_kwargs": {"s3": {"addressing_style": "virtual"}},
            },
            None,
            "TRUE",
        ),
    ],
)
def test_endpoints_that_a_test_cannot_reach(server, monkeypatch, options, host, by_host):
    """No request is made."""
    monkeypatch.delenv("AWS_ENDPOINT_URL", raising=False)
    settings = network_settings(Location.of("s3://bucket/a.tif", options))
    assert settings["AWS_S3_ENDPOINT"] == (host or options["endpoint_url"][len("https://") :])
    assert (settings["AWS_VIRTUAL_HOSTING"], settings["AWS_HTTPS"]) == (by_host, "YES")


@pytest.mark.parametrize("name", ["a_VV.tif", "a.zarr"])
@pytest.mark.parametrize("origin", ["process", "file"])
def test_keys_that_expire_are_renewed(server, tmp_path, monkeypatch, name, origin):
    def issue(key):
        # botocore asks again whenever less than ten minutes are left.
        until = (datetime.now(UTC) + timedelta(minutes=5)).isoformat()
        keys = {"AccessKeyId": key, "SecretAccessKey": "s", "SessionToken": key}
        (tmp_path / "keys").write_text(json.dumps({"Version": 1, "Expiration": until, **keys}))
        lines = {
            "process": f"credential_process = cat {tmp_path / 'keys'}",
            "file": f"aws_access_key_id = {key}\naws_secret_access_key = s",
        }
        (tmp_path / "config").write_text(f"[profile job]\n{lines[origin]}")

    issue("first")
    monkeypatch.setenv("AWS_CONFIG_FILE", str(tmp_path / "config"))
    s3fs.S3FileSystem.clear_instance_cache()
    options = {"profile": "job", "endpoint_url": server.url}
    image = nlxr.open(f"s3://bucket/{name}", chunks=None, storage_options=options).VV
    np.testing.assert_array_equal(image[:9, :9], IMAGE[:9, :9])
    issue("second")
    server.rules(expired="=first/")
    # A job tries again; keys that botocore renews need no second try.
    read = image.compute if origin == "process" else lambda: retried(image.compute)
    np.testing.assert_array_equal(read(), IMAGE)


@pytest.mark.parametrize("name", ["a_VV.tif", "a.zarr", "a.nc"])
@pytest.mark.parametrize("kind", ["web", "s3", "expired"])
def test_a_refusal_is_told_as_one_and_with_no_secret(server, caplog, name, kind):
    url, options = f"s3://bucket/{name}", server.keys(token="SECRET-token")
    if kind == "web":
        url, options = f"{server.url}/bucket/{name}?sig=SECRET", {"headers": BEARER}
    for library in ("fsspec", "s3fs", "rasterio"):
        caplog.set_level(logging.DEBUG, library)
    ds = nlxr.open(url, storage_options=options)
    server.rules(**{"expired": "."} if kind == "expired" else {"forbid": "."})
    for attempt in (ds.compute, lambda: nlxr.open(url, storage_options=options)):
        with pytest.raises(NlxrError, match="is denied") as caught:
            attempt()
        assert ("expired" in str(caught.value)) == (kind == "expired")
        assert_tells_nothing(caught.value)
    assert "SECRET" not in re.sub("for SECRET-token", "the server's words", caplog.text)


@pytest.mark.parametrize("name", ["a_VV.tif", "a.zarr", "a.dim", "C2", "a.SAFE"])
def test_reading_needs_no_listing(server, name):
    server.rules(hide=True)
    ds = opened(f"s3://bucket/{name}", storage_options=server.keys())
    xr.testing.assert_identical(ds, opened(server.folder / name))
    assert source_files(ds)


def test_what_cannot_be_known_without_listing(server):
    server.rules(hide=True)
    refused("s3://bucket/absent.tif", "is denied", storage_options=server.keys())
    refused("s3://bucket/loose.zarr", "no consolidated metadata", storage_options=server.keys())
    ds = opened("s3://bucket/holed.zarr", storage_options=server.keys())
    with pytest.warns(NlxrWarning, match="an empty chunk cannot be told from a forbidden one"):
        xr.testing.assert_identical(ds.compute(), opened(server.folder / "holed.zarr"))


@pytest.mark.parametrize(("name", "part"), [("a.img", "hdr"), ("C2", "C22"), ("a.zarr", r"VV/0")])
def test_a_forbidden_part_is_not_taken_for_an_absent_one(server, name, part):
    server.rules(forbid=part)
    with pytest.raises(NlxrError, match="is denied"):
        opened(f"s3://bucket/{name}", storage_options=server.keys()).load()


def test_a_login_form_is_not_a_missing_file(server):
    server.rules(page=True)
    refused(f"{server.url}/bucket/a_VV.tif", "gives a web page, such as a login form")


def test_options_that_make_no_sense(server):
    web = f"{server.url}/bucket/a_VV.tif"
    refused(web, "header.*check the URL and storage_options", storage_options={"header": BEARER})
    refused(web, "function for headers failed", storage_options={"headers": lambda: "text"})
    refused(web, "give a dictionary", storage_options="secret=SECRET")
    for wrong, said in (({"secrett": "x"}, "secrett"), ({"profile": "nobody"}, "nobody")):
        options = {"endpoint_url": server.url, **wrong}
        refused("s3://bucket/a.nc", f"{said}.*check storage_options", storage_options=options)


def test_one_mapping_serves_a_web_server_and_s3(server):
    options = server.keys(headers=BEARER, client_kwargs={"region_name": "x", "trust_env": False})
    for place in (server.url, "s3:/"):
        assert_reads(f"{place}/bucket/a_VV.tif", options)


def test_a_file_that_is_replaced_is_read_anew(server):
    for rows in (30, 40):
        files.raster(server.folder / "new_VV.tif", IMAGE[:rows], **UTM)
        ds = nlxr.open("s3://bucket/new_VV.tif", storage_options=server.keys())
        np.testing.assert_array_equal(ds.VV, IMAGE[:rows])


@pytest.mark.parametrize(
    "line",
    [
        ["info", "URL"],
        ["noise", "URL", "model.json"],
        ["convert", "URL", "out.nc"],
        ["denoise", "URL", "out.zarr", *QUICK_FLAGS],
        ["compare", "URL", "page.html", "--methods", "boxcar", "--looks", "1"],
        ["run", "pipeline.toml"],
        ["denoise", "URL", "URL"],
        ["denoise", "URL"],
        ["URL"],
        ["denoise", "URL", "out.tif", "--scheduler", "tcp:/me:SECRET@127.0.0.1:x"],
        ["denoise", "URL", "out.tif", "--storage-option", "SECRET"],
        ["denoise", "URL", "out.tif", "--noise", "URL"],
        ["run", "URL"],
    ],
    ids=" ".join,
)
def test_no_command_shows_or_stores_a_secret(server, tmp_path, monkeypatch, line):
    url = f"{server.url}/bucket/a_VV.tif?sig=SECRET".replace("//", "//me:SECRET@")
    monkeypatch.chdir(tmp_path)
    Path("pipeline.toml").write_text(
        f"input.patterns = '{url}'\nfilter.method = 'boxcar'\noutput.path = '{{scene}}.tif'"
    )
    for rules in ({}, {"forbid": "."}):
        server.rules(**rules)
        ended = command(*(url if word == "URL" else word for word in line))
        assert ended.out or ended.err
        assert "SECRET" not in str(ended)
        for file in tmp_path.rglob("*"):
            content = file.read_bytes() if file.is_file() and file.suffix != ".toml" else b""
            assert b"SECRET" not in content + os.fsencode(file.relative_to(tmp_path))
