import errno
import logging
import pickle
import traceback

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nlxr import NlxrError, NlxrWarning
from nlxr.redaction import redact_logs, redacted, scrubbed, without_credentials

URL = "https://host/a.tif?sig=SECRET"


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        (f"Cannot read {URL}: mend it.", "Cannot read https://host/a.tif: mend it."),
        (f"It failed (url='{URL}&se=1').", "It failed (url='https://host/a.tif')."),
        ("HTTPS://host/a.tif?SECRET", "HTTPS://host/a.tif"),
        ("https://host/a.tif#token=SECRET", "https://host/a.tif"),
        ("https://host/a b.tif?t=SECRET, too", "https://host/a b.tif, too"),
        ("https://SECRET@host:8443/a.tif", "https://host:8443/a.tif"),
        ("https://me@home.org:SECRET@host/a@b.tif", "https://host/a@b.tif"),
        ("s3://key:SE/CR+ET@bucket/a.tif", "s3://bucket/a.tif"),
        ("sftp://me:12SECRET@host:22/a.tif", "sftp://host:22/a.tif"),
        ("az://box/a.tif?sv=1&sig=SECRET", "az://box/a.tif"),
        ("/home/https:/me:SECRET@host/a.tif?t=SECRET", "/home/https:/host/a.tif"),
        ("not 'https://me:SECR", "not 'https://"),
        ("Authorization: Bearer SECRET.a-b, then", "Authorization: Bearer ***, then"),
        ("export AWS_SESSION_TOKEN=SECRET && run", "export AWS_SESSION_TOKEN=*** && run"),
        ("{'X-Api-Key': 'SECRET', 'anon': 'no'}", "{'X-Api-Key': '***', 'anon': 'no'}"),
    ],
)
def test_secrets_go_and_the_sentence_stays(text, shown):
    assert redacted(text) == str(NlxrError(text)) == str(NlxrWarning(text)) == shown


@pytest.mark.parametrize(
    "text",
    [
        "Unknown key 'x'. Did you mean 'y'? Basic SAR products are kept.",
        "No file matches s3://bucket/S1?_*.tif, /data/2024-0?/*.tif.",
        "s3://bucket/a.tif?versionId=3.x-y",
        "s3://arn:aws:s3:eu-west-1:1:accesspoint/a/b.tif",
        "{'sigma0': 'dB', 'author': 'me'}",
        "abfs://box@account.example/a.tif",
        "such as tcp://host:8786, or tcp://[::1]:8786: see me@home",
        "http://127.0.0.1:9000/bucket/a@b.tif",
        r"C:/data/12:30@site.tif and \\?\C:\data",
    ],
)
def test_other_text_is_left_alone(text):
    assert redacted(text) == text


@given(st.text("abcXYZ019%+/=&:@~.,;()-_", max_size=12), st.sampled_from(["https", "s3", "ftp"]))
def test_any_token_or_password(noise, scheme):
    password = f"x{noise.replace('@', '')}SECRET"
    for url in (f"host/a.tif?sig={noise}SECRET", f"me:{password}@host/a.tif"):
        for clean in (redacted, without_credentials):
            assert clean(f"at {scheme}://{url}: stop.") == f"at {scheme}://host/a.tif: stop."


def test_an_attribute_keeps_its_ordinary_links():
    licence = "See https://example.org/terms?author=x&keyword=y#use, and {'key': 'value'}."
    assert without_credentials(f"{licence} {URL}") == f"{licence} https://host/a.tif"


class Stubborn(Exception):
    args = property(lambda self: (URL,))

    def __str__(self):
        return f"403 for {URL}"


def test_the_causes_of_an_error_hold_no_secret():
    def fail():
        try:
            try:
                raise Stubborn
            except Stubborn as error:
                raise FileNotFoundError(errno.ENOENT, "Absent", URL) from error
        except OSError as error:
            raise NlxrError("It failed.") from error

    with pytest.raises(NlxrError) as caught:
        fail()
    shown = "".join(traceback.format_exception(caught.value))
    assert "SECRET" not in shown
    assert "Stubborn: 403 for https://host/a.tif" in shown
    assert caught.value.__cause__.errno == errno.ENOENT
    assert b"SECRET" not in pickle.dumps(scrubbed(Stubborn()))


def test_the_logs_of_a_library(caplog):
    log = logging.getLogger("library.part")
    redact_logs("library")
    log.warning("Fetching %s", URL, exc_info=Stubborn())
    assert "Fetching https://host/a.tif" in caplog.text
    assert "403 for" in caplog.text
    assert "SECRET" not in caplog.text
