"""Paths in a pipeline file, which may have been written on another system."""

import os
import re

from nlxr.io.storage.location import is_url

_OF_WINDOWS = re.compile(r"[A-Za-z]:[\\/]|\\")


def plain(text: str) -> str:
    """In double quotes, TOML reads the start of "\\new" or "\\tmp" as a control character."""
    if re.search(r"[\x00-\x1f]", text):
        raise ValueError(
            "it holds a control character: put text with backslashes in 'single quotes'"
        )
    return text


def with_slashes(path: str) -> str:
    """A backslash parts folders on every system."""
    if os.name != "nt" and _OF_WINDOWS.match(path):
        raise ValueError(
            "it starts at a drive or share of Windows: give a path on this machine, or one "
            "relative to the pipeline file"
        )
    if is_url(path):
        if "\\" in path.partition("?")[0]:
            raise ValueError("a URL has no backslashes: write it with /")
        return path
    if re.match(r"\w\w+:\\", path):
        raise ValueError("a URL has no backslashes: write it with /")
    return path.replace("\\", "/")


def pattern(text: str) -> str:
    """Its backslashes are left for when it is matched: a name on disk may really have one."""
    with_slashes(text)
    return text
