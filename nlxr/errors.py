"""What nlxr raises and warns, and the one place that turns library errors into sentences."""

import difflib
import importlib
import sys
from collections.abc import Iterable, Mapping
from types import ModuleType
from typing import Any, TypeVar

import pydantic

from nlxr.redaction import redacted, scrubbed

Model = TypeVar("Model", bound=pydantic.BaseModel)


class NlxrError(ValueError):
    """Bad input. The message names the file or argument, the cause and the remedy."""

    def __init__(self, *message: object) -> None:
        super().__init__(*map(redacted, message))
        # A traceback also shows the error that is being handled, which may quote the same URL.
        if (handled := sys.exception()) is not None:
            scrubbed(handled)


class NlxrWarning(UserWarning):
    """nlxr went ahead on an assumption, which the message names."""

    def __init__(self, *message: object) -> None:
        super().__init__(*map(redacted, message))


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the closest of `choices`, or else lists them."""
    known = sorted(choices)
    close = difflib.get_close_matches(word.lower(), known, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"Choose from: {', '.join(known)}."


def validated(model: type[Model], values: Mapping[str, Any], also: Iterable[str] = ()) -> Model:
    """Build `model`, or raise one sentence. `also` lists more keys that a typo may have meant."""
    try:
        return model.model_validate(dict(values))
    except pydantic.ValidationError as error:
        problem = error.errors()[0]
    key = str(problem["loc"][0]) if problem["loc"] else ""
    if problem["type"] == "extra_forbidden":
        raise NlxrError(f"Unknown option {key!r}. {suggestion(key, [*model.model_fields, *also])}")
    if problem["type"] == "missing":
        raise NlxrError(f"{key!r} is required.")
    cause = problem["msg"].removeprefix("Value error, ").rstrip(".")
    if not key:
        raise NlxrError(f"{cause}.")
    # Options for other libraries hold keys, in whatever wrong form they were given.
    given = key if key.endswith("options") else f"{key}={redacted(repr(values.get(key))):.80}"
    raise NlxrError(f"{given} is not valid: {cause[0].lower()}{cause[1:]}.")


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or name the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise NlxrError(
            f"This needs {module}: install nlxr with its {extra!r} extra "
            f"(pip install '.[{extra}]' in a clone)."
        ) from error
