"""Gather the commands, and turn every expected failure into one line and an exit code."""

import atexit
import gc
import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from nlxr.cli import (
    changes,
    compare,
    convert,
    demo,
    denoise,
    flags,
    info,
    noise,
    quicklook,
    run,
    train_prior,
    verify,
)
from nlxr.cli.console import complain, say
from nlxr.errors import NlxrError, NlxrWarning
from nlxr.redaction import redacted, scrubbed
from nlxr.version import __version__

_LOADING_SECONDS = 3


def _is_argument(parameter: Any) -> bool:
    return parameter.param_type_name == "argument"


class _CommandWithHeadings(TyperCommand):
    """Typer groups flags only when Rich draws the help, which is slower and reads markup."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        # Some versions of Typer put braces and dots around an argument, and its type after it.
        return ["[OPTIONS]", *(p.metavar or "" for p in self.params if _is_argument(p))]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {
            heading: [] for heading in ("Arguments", "Options", *flags.HEADINGS)
        }
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                kind = "Options"
                if _is_argument(parameter):
                    kind, record = "Arguments", (parameter.metavar or "", record[1])
                sections[getattr(parameter, "rich_help_panel", None) or kind].append(record)
        for heading, records in sections.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)


class _Commands(TyperGroup):
    """Errors of usage quote the arguments, among which may be a signed URL."""

    def parse_args(self, *arguments: Any) -> Any:
        with _without_secrets():
            return super().parse_args(*arguments)

    def invoke(self, *arguments: Any) -> Any:
        with _without_secrets():
            return super().invoke(*arguments)


@contextmanager
def _without_secrets() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if hasattr(error, "format_message") and hasattr(error, "message"):
            error.message = redacted(error.message)
        elif (stand_in := scrubbed(error)) is not error:
            raise stand_in from None
        raise


app = typer.Typer(
    cls=_Commands,
    help="Remove speckle from SAR scenes of any size.",
    epilog=f"Presets: {flags.PRESETS}.\n\nMethods: {flags.METHODS}.\n\nProducts: {flags.PRODUCTS}.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
_command = partial(app.command, cls=_CommandWithHeadings)
_command()(demo.demo)
_command()(info.info)
_command()(denoise.denoise)
_command()(changes.changes)
_command()(noise.noise)
_command("calibrate", hidden=True)(noise.noise)  # Its name in 0.1.
_command()(quicklook.quicklook)
_command()(compare.compare)
_command()(convert.convert)
_command()(run.run)
_command()(verify.verify)
_command()(train_prior.train_prior)


def _show_version(asked: bool) -> None:
    if asked:
        say(f"nlxr {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def main(arguments: Sequence[str] | None = None) -> None:
    if arguments is None:
        _collect_less()
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    handlers = {number: signal.signal(number, _stop) for number in (signal.SIGINT, signal.SIGTERM)}
    if not os.environ.get("NLXR_DEBUG"):
        # Libraries log, with tracebacks, the same failures that end here as one sentence.
        logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", NlxrWarning)
            warnings.showwarning = _WarningLines()
            app(arguments, prog_name="nlxr")
    except _Stopped as stopped:
        sys.exit(128 + stopped.args[0])
    except (NlxrError, OSError, MemoryError) as error:
        if os.environ.get("NLXR_DEBUG"):
            raise
        complain("Error", _sentence(error))
        sys.exit(1)
    finally:
        logging.disable(logging.NOTSET)
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _collect_less() -> None:
    """Searching the libraries for garbage, as they load and at exit, would slow a small job."""
    gc.freeze()
    gc.disable()
    gc.set_threshold(50_000)
    later = threading.Timer(_LOADING_SECONDS, gc.enable)
    later.daemon = True
    later.start()
    atexit.register(gc.freeze)


def _sentence(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "Out of memory: use fewer --workers; --dry-run tells what each one needs."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else error.strerror
    return str(error)


class _Stopped(BaseException):
    """Ctrl-C or a request to terminate. Typer would swallow a KeyboardInterrupt."""


def _stop(number: int, _frame: Any) -> None:
    # Running tiles are finished first. A second signal does not wait for them.
    signal.signal(number, signal.SIG_DFL)
    os.write(2, b"Stopping. Finished tiles are kept, and the same command carries on.\n")
    raise _Stopped(number)


class _WarningLines:
    """Shows each warning once, without its place in the source."""

    def __init__(self) -> None:
        self._shown: set[str] = set()

    def __call__(self, message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in self._shown:
            self._shown.add(str(message))
            complain("Warning", message)
