"""`nlxr compare`."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nlxr.cli import flags
from nlxr.cli.console import say
from nlxr.cli.quicklook import Date, Pixel, on_stack
from nlxr.errors import NlxrError
from nlxr.files import drafted
from nlxr.methods import ONE_DATE_METHODS, configure

if TYPE_CHECKING:
    from nlxr.comparison.subject import Candidate, Subject

PAGE = "nlxr-compare.html"
# One of each family, leaving out those that take more than a few seconds on a window.
DEFAULT_METHODS = (
    "nlsar",
    "nlsar:preset=fast",
    "iterative",
    "shapes",
    "directionlet",
    "refined_lee",
    "boxcar",
)
_FOR_STACKS = ("nlsar:temporal=true", "quegan")
_SUFFIXES = (".html", ".htm")


@flags.taking_all_but("preset", "method", "diagnostics")
def compare(
    paths: Annotated[
        list[str],
        flags.paths(
            "INPUT... [PAGE]", f"The files of one scene, then a .html file. Default: {PAGE}."
        ),
    ],
    method: Annotated[
        list[str] | None,
        typer.Option(
            "--method",
            "-m",
            metavar="NAME[:KEY=VALUE]",
            help="A method to try, such as lee or nlsar:preset=fast. Repeat the flag, list names "
            f"with commas, or give all. The names are {flags.METHODS}. "
            f"Default: {', '.join(DEFAULT_METHODS)}; for a stack also "
            f"{' and '.join(_FOR_STACKS)}.",
            rich_help_panel=flags.FILTER,
        ),
    ] = None,
    window: Annotated[
        flags.Text, typer.Option(metavar=flags.BOX, help="The pixels to filter.")
    ] = None,
    date: Date = None,
    pixel: Pixel = None,
    reference: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATH", help="The same scene without speckle. Repeat it for each file."
        ),
    ] = None,
    reference_domain: Annotated[
        flags.Text, typer.Option(metavar="NAME", help="As --domain, for the reference.")
    ] = None,
    view: Annotated[
        flags.Text, typer.Option(metavar="NAME", help="What to show: db, pauli, phase or h_alpha.")
    ] = None,
    title: Annotated[flags.Text, typer.Option(metavar="TEXT", help="The page's title.")] = None,
    group: flags.Group = None,
    storage_option: flags.Storage = None,
    overwrite: flags.Overwrite = False,
    quiet: flags.Quiet = False,
    **given: Any,
) -> None:
    """Try several filters on a window of a scene, and write a page of pictures and measures."""
    from nlxr.comparison.subject import choose
    from nlxr.io.storage.retries import retried
    from nlxr.jobs.request import open_windowed

    inputs, name = _split_page(paths)
    path = flags.free_path(name, "a page", overwrite)
    temporal, history = given.pop("temporal"), given.pop("history")
    methods = _methods(method or DEFAULT_METHODS, history)
    spans = None if window is None else flags.box(window, "--window")
    if reference_domain is not None and not reference:
        raise NlxrError("--reference-domain describes a reference: add --reference, or drop it.")
    opening = flags.opening(given, group, storage_option)
    options = flags.with_region(given, inputs, **opening)
    ds = open_windowed(inputs, **opening)
    truth = open_windowed(reference, **flags.beside(opening)) if reference else None
    shown = on_stack(date or (None if history is None else "-1"), pixel)
    subject = retried(lambda: choose(ds, options, spans, view, truth, reference_domain, **shown))
    asked = temporal or history is not None
    unchosen = not method or "all" in map(str.lower, method)
    if asked or (subject.series and unchosen):
        first = _methods(_FOR_STACKS if unchosen else _FOR_STACKS[:1], history)
        methods = {k: v for k, v in first.items() if v not in methods.values()} | methods
    path.parent.mkdir(parents=True, exist_ok=True)
    with drafted(path) as draft:
        # A folder that cannot be written to should not cost the user the whole run.
        draft.touch()
        page = _page(subject, methods, _title(inputs) if title is None else title, quiet)
        draft.write_text(page, "utf-8")
        flags.free_path(name, "a page", overwrite)
    if not quiet:
        say(f"Wrote {name}.")


def _page(subject: "Subject", methods: dict[str, "Candidate"], title: str, quiet: bool) -> str:
    from nlxr.comparison.page import render
    from nlxr.comparison.scores import scoring
    from nlxr.comparison.table import as_lines, tabulate
    from nlxr.comparison.trial import Refusal, attempt
    from nlxr.io.storage.retries import retried

    tell = (lambda *_: None) if quiet else say
    tell(subject.notes[0], f"Window {subject.window}: {subject.noise.describe()}.")
    trials, refusals = [], []
    for label, method in methods.items():
        tell(f"Trying {label}...")
        outcome = retried(partial(attempt, subject, label, method))
        if isinstance(outcome, Refusal):
            tell(f"Not run: {outcome.reason}")
            refusals.append(outcome)
        else:
            trials.append(outcome)
    if not trials:
        raise NlxrError(f"No method is left to compare. {refusals[0].label}: {refusals[0].reason}")
    scores = scoring(subject)
    table = tabulate(subject, scores.columns, trials)
    tell("", *as_lines(table), "")
    return render(title, subject, scores, table, trials, refusals)


def _methods(given: Sequence[str], history: int | None = None) -> dict[str, "Candidate"]:
    """Each method by its label, which is how --method spells it. The same one counts once."""
    from nlxr.comparison.subject import Candidate
    from nlxr.filtering.options import Options

    found: dict[str, Candidate] = {}
    for text in given:
        head, *settings = (part.strip() for part in text.split(":"))
        names = flags.names(head.lower()) or []
        if settings and (len(names) > 1 or names == ["all"]):
            raise NlxrError(
                f"--method {text!r} is not valid: parameters follow one name, as in "
                "-m lee -m boxcar:size=5."
            )
        parameters = flags.pairs(settings, f"In --method {text}, the parameter")
        dates = {key: parameters.pop(key) for key in parameters.keys() & {"temporal", "history"}}
        for name in ONE_DATE_METHODS if names == ["all"] else names:
            method, label = configure(name, parameters), ":".join([name, *settings])
            keywords: dict[str, Any] = {**parameters, "method": name, "history": None, **dates}
            if not Options.parse(keywords).together:
                keywords = {}
            elif history is not None and "history" not in dates:
                keywords["history"], label = history, f"{label}:history={history}"
            if (candidate := Candidate(method, keywords)) not in found.values():
                found[label] = candidate
    return found


def _split_page(paths: Sequence[str]) -> tuple[list[str], str]:
    if paths[-1].lower().endswith(_SUFFIXES):
        if len(paths) == 1:
            raise NlxrError(f"Only the page {paths[0]} is given: name one or more inputs first.")
        return list(paths[:-1]), paths[-1]
    return list(paths), PAGE


def _title(inputs: Sequence[str]) -> str:
    """Names only: a page gets passed on, and folders and URLs can be private."""
    from nlxr.io.storage.location import Location

    more = f" and {len(inputs) - 1} more" if len(inputs) > 1 else ""
    return Location.of(inputs[0]).name + more
