"""Keep tokens and passwords out of text, tracebacks and logs."""

import logging
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress

# A URL ends at a space or a quote. The punctuation before that belongs to the sentence.
_REST = r"""[^\s'"<>]*?(?=[.,:;)\]}]*(?:[\s'"<>]|$))"""
# How the name of a parameter, header or option ends, if its value is a secret.
_SECRET_NAME = (
    r"(?:auth|authorization|cookie|credentials?|jwt|key|passwd|password|pwd|sas|secret|session"
    r"|sessionid|sig|signature|ticket|token)"
)
# A password may hold any character, but is no port. `Path` halves the slashes before it.
_PASSWORD = re.compile(
    r"(?:(?<=\w\w://)|(?<=\w\w:/))[^\s/:\[]*:"
    r"""(?!\d*(?:[/?#]|[.,:;)'"]*(?:\s|$)))(?:[^\s/]*@|\S*?@)"""
)
_PASSWORD_CUT_SHORT = re.compile(r"(?<=\w\w://)(?!arn:)[^\s/:\[]+:[A-Za-z]\S*")
_USER = re.compile(r"(?:(?<=http://)|(?<=https://))[^\s/?#]*@", re.IGNORECASE)
_WEB_QUERY = re.compile(rf"""(\bhttps?:/[^\s'"<>?#]*)[?#]{_REST}""", re.IGNORECASE)
_QUERY = re.compile(rf"\?(?!versionId=[\w.+-]*(?![\w.+&-]))[\w.%$~-]+={_REST}")
_SIGNED = re.compile(rf"[?&#;][\w.%-]*{_SECRET_NAME}_*=", re.IGNORECASE)
_URL = re.compile(rf"\b[a-z][a-z0-9+]{{1,15}}://{_REST}", re.IGNORECASE)
_SCHEME = re.compile(r"\b(Bearer|(?<=: )Basic) +[\w.~+/=-]*[\w=]")
_VARIABLE = re.compile(r"""(\b[A-Z_]*(?:PASSWORD|SECRET|TOKEN)[A-Z_]*=)['"]?[^\s'"]+""")
_ENTRY = re.compile(
    rf"""((['"])[\w-]{{0,40}}{_SECRET_NAME}\2: *b?)(['"]).*?(?:\3|$)""",
    re.IGNORECASE,
)


def without_query(text: str) -> str:
    """`text` with no user, password or query in its URLs. Any query may be a token."""
    text = _USER.sub("", _PASSWORD.sub("", text))
    return _QUERY.sub("", _WEB_QUERY.sub(r"\1", text))


def redacted(text: object) -> str:
    """For messages, reports and pages: also without what headers and options hold as secret."""
    text = _ENTRY.sub(r"\1\3***\3", without_query(str(text)))
    text = _PASSWORD_CUT_SHORT.sub("", text)
    return _VARIABLE.sub(r"\1***", _SCHEME.sub(r"\1 ***", text))


def without_credentials(text: str) -> str:
    """For users' own attributes: only URLs that are plainly signed, or have a password, change."""

    def cleaned(url: re.Match[str]) -> str:
        return without_query(url[0]) if _SIGNED.search(url[0]) else _PASSWORD.sub("", url[0])

    return _URL.sub(cleaned, text) if "://" in text else text


class Withheld(Exception):
    """Stands in a traceback for an error that quotes a secret."""

    # Of that error. They tell whether to try again.
    kind: type
    status: int | None


def quotes_secret(error: BaseException, secrets: Iterable[str]) -> bool:
    """Whether `error` or one of its causes holds any of `secrets`, in whatever surroundings."""
    texts = [f"{link} {link!r}" for link in _links(error)]
    return any(secret in text for secret in secrets for text in texts)


def scrubbed(error: BaseException) -> BaseException:
    """`error` and its causes with no secret in their text; a stand-in, where that cannot be."""
    for link in list(_links(error)):
        link.__context__ = link.__context__ and _clean(link.__context__)
        if link.__cause__ is not None:
            link.__cause__ = _clean(link.__cause__)
    return _clean(error)


def _links(error: BaseException) -> Iterator[BaseException]:
    """The deepest first, so that a stand-in takes over causes that are clean already."""
    found = [error]
    for link in found:
        more = link.__cause__, link.__context__
        found += [each for each in more if each is not None and not any(each is f for f in found)]
    return reversed(found)


def _tells(error: BaseException) -> bool:
    return any(redacted(text) != text for text in (str(error), repr(error)))


def _clean(error: BaseException) -> BaseException:
    if not _tells(error):
        return error
    with suppress(AttributeError):
        error.args = tuple(a if redacted(a) == str(a) else redacted(a) for a in error.args)
    for field in ("strerror", "filename"):
        if isinstance(error, OSError) and isinstance(text := getattr(error, field), str):
            setattr(error, field, redacted(text))
    if not _tells(error):
        return error
    stand_in = Withheld(f"{type(error).__name__}: {redacted(error)}")
    stand_in.kind, stand_in.status = type(error), getattr(error, "status", None)
    stand_in.__cause__ = error.__cause__
    return stand_in.with_traceback(error.__traceback__)


def redact_logs(*libraries: str) -> None:
    """Filter the loggers that these libraries have made so far. They log the URLs they get."""
    for name in list(logging.root.manager.loggerDict):
        if name.partition(".")[0] in libraries:
            logging.getLogger(name).addFilter(_filter)


def _filter(record: logging.LogRecord) -> bool:
    if (clean := redacted(message := record.getMessage())) != message:
        record.msg, record.args = clean, ()
    # The error is still in use, so only its text is changed.
    if record.exc_info and record.exc_info[1] is not None:
        text = logging.Formatter().formatException(record.exc_info)
        if (clean := redacted(text)) != text:
            record.exc_info, record.exc_text = None, clean
    return True
