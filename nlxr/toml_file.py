"""Read a TOML file as any editor saved it, and check its tables with messages that name the key."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import pydantic

from nlxr.errors import NlxrError, suggestion, validated
from nlxr.files import wide_encoding

_MAX_BYTES = 1 << 20


class Table(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, strict=True)


Model = TypeVar("Model", bound=pydantic.BaseModel)


def read_toml(path: Path, newest: int = 1) -> dict[str, Any]:
    """The file's tables, without its `format` key, which may be up to `newest`."""
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise NlxrError(f"Cannot read {path} ({error.strerror}): check the path.") from None
    if len(content) > _MAX_BYTES:
        raise NlxrError(f"{path} is over 1 MiB, so it is no settings file: give a TOML file.")
    text = _decode(content, path).replace("\r\n", "\n").replace("\r", "\n")
    try:
        document = tomllib.loads(text.lstrip("\ufeff").rstrip("\x1a"))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        remedy = "correct that line"
        if "\\" in str(error) or "hex value" in str(error):
            remedy = "put text with backslashes in 'single quotes'"
        elif text.lstrip("\ufeff \n").startswith("```"):
            remedy = "remove the lines with ``` around it"
        elif set(text) & set("\u2018\u2019\u201c\u201d\xa0"):
            remedy = "use straight quotes and ordinary spaces"
        raise NlxrError(f"{path} is not valid TOML ({error}): {remedy}.") from None
    version = document.pop("format", newest)
    if type(version) is not int or version < 1:
        raise NlxrError(f"{path}: format={version!r} is not valid: write format = {newest}.")
    if version > newest:
        raise NlxrError(f"{path} has format {version}, which needs a newer nlxr: upgrade nlxr.")
    return document


def table(model: type[Model], document: Mapping[str, Any], name: str, path: Path) -> Model:
    values = document.get(name, {})
    try:
        if not isinstance(values, dict):
            raise NlxrError(f"it must be a table that starts with the line [{name}].")
        # A misspelt key also leaves the right one missing; the spelling is the better clue.
        if unknown := [key for key in values if key not in model.model_fields]:
            hint = suggestion(unknown[0], model.model_fields)
            raise NlxrError(f"Unknown key {unknown[0]!r}. {hint}")
        return validated(model, values)
    except NlxrError as error:
        raise NlxrError(f"{path}, [{name}]: {error}") from None


def _decode(content: bytes, path: Path) -> str:
    encoding = wide_encoding(content) or "utf-8"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise NlxrError(
            f"{path} is not {encoding.upper()} text at line {line}: save it as UTF-8."
        ) from None
