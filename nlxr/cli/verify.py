"""`nlxr verify`."""

from typing import Annotated

import typer

from nlxr.cli import flags
from nlxr.cli.console import complain, counted, say
from nlxr.errors import NlxrError

_SHOWN = 5


def verify(
    outputs: Annotated[list[str], flags.paths("OUTPUT...", "What nlxr has written.")],
    storage_option: flags.Storage = None,
    quiet: flags.Quiet = False,
) -> None:
    """Check that outputs are whole and unchanged. The exit code is 1 if one is not."""
    from nlxr.io.verification import outputs_named

    options = flags.pairs(storage_option, "--storage-option")
    failed = False
    for name in (each for given in outputs for each in outputs_named(given, options)):
        try:
            _check(name, options, quiet)
        except NlxrError as error:
            complain("Error", error)
            failed = True
    if failed:
        raise typer.Exit(1)


def _check(name: str, options: dict, quiet: bool) -> None:
    from nlxr.io import verification

    verdict = verification.verify(name, options)
    if faults := verdict.faults:
        more = [f"and {len(faults) - _SHOWN:,} more"] * (len(faults) > _SHOWN)
        raise NlxrError(
            f"{name} is damaged or has been changed ({'; '.join([*faults[:_SHOWN], *more])}): "
            "copy it again, or make it anew with --overwrite."
        )
    if verdict.absent_chunks:
        complain(
            "Warning",
            f"{name} lacks {counted(verdict.absent_chunks, 'chunk')}, and has no checksums to "
            "tell lost chunks from empty ones: check that the input has no data there.",
        )
    if quiet:
        return
    if verdict.by_checksums:
        say(f"{name} is whole: every byte matches its checksums.")
    else:
        say(f"{name} can be read to its end, but has no checksums to show whether values changed.")
