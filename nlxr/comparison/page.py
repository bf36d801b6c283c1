"""The comparison as one HTML page, which loads nothing and runs only its own slider.

It is built as a tree and not from strings, so that no name can become markup.
"""

import base64
import hashlib
from collections.abc import Sequence
from importlib.resources import files
from xml.etree.ElementTree import Element, SubElement, tostring

from nlxr.comparison.encoding import chart, colour_bar, picture
from nlxr.comparison.scores import Scoring
from nlxr.comparison.subject import Subject
from nlxr.comparison.table import TIME, TIME_MEANING, Table
from nlxr.comparison.trial import Refusal, Trial
from nlxr.plotting import framing, views
from nlxr.plotting.drawing import MISSING, PAULI
from nlxr.plotting.framing import Spans
from nlxr.plotting.timeline import Pixel, Series
from nlxr.plotting.views import Panel, Scale
from nlxr.version import __version__

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_SLIDER = "Drag across the picture, or click it and use the arrow keys."
_RATIOS = (
    "Each picture is the input divided by a result, and shows what that filter removed. It should "
    "be plain speckle. Any structure that you can see in it has been weakened in the result."
)
_SERIES = (
    "The charts show this pixel's power on each date, before and after filtering. A real change "
    "should keep its date and its size. The grey line marks the date of the pictures and measures."
)


def render(
    title: str,
    subject: Subject,
    scoring: Scoring,
    table: Table,
    trials: Sequence[Trial],
    refusals: Sequence[Refusal],
) -> str:
    script = _resource("slider.js")
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"{_POLICY}; script-src 'sha256-{digest}'"
    page = Element("html", lang="en")
    head, body = _add(page, "head"), _add(page, "body")
    _add(head, "meta", charset="utf-8")
    _add(head, "meta", content=policy, http_equiv="Content-Security-Policy")
    _add(head, "meta", name="viewport", content="width=device-width, initial-scale=1")
    _add(head, "meta", name="generator", content=f"nlxr {__version__}")
    _add(head, "title", f"{title}: filters compared")
    _add(head, "style").text = _resource("page.css")

    _add(body, "h1", title)
    about = f"{subject.notes[0]} Window {subject.window}."
    _add(body, "p", f"{about} The input is {subject.noise.describe()}.")
    _measures(_add(body, "section"), subject, scoring, table)
    if refusals:
        section = _add(body, "section")
        _add(section, "h2", "Not run")
        _definitions(section, [(refusal.label, refusal.reason) for refusal in refusals])
    if subject.series:
        _charts(_add(body, "section"), subject.series, trials)
    _pictures(body, subject, scoring, trials)
    section = _add(body, "section")
    _add(section, "h2", "What was measured and assumed")
    notes = _add(section, "ul")
    for note in subject.notes[1:]:
        _add(notes, "li", note)
    _add(body, "footer", f"Made by nlxr {__version__}.")
    _add(body, "script").text = script
    return f"<!DOCTYPE html>\n{tostring(page, 'unicode', method='html')}\n"


def _resource(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


def _add(parent: Element, tag: str, text: str = "", **attributes: str) -> Element:
    named = {name.strip("_").replace("_", "-"): _printable(v) for name, v in attributes.items()}
    child = SubElement(parent, tag, named)
    child.text = _printable(text)
    return child


def _printable(text: str) -> str:
    """File names can hold control characters, and bytes that are no character at all."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else "\N{REPLACEMENT CHARACTER}" for c in text)


def _definitions(parent: Element, pairs: Sequence[tuple[str, str]]) -> None:
    listing = _add(parent, "dl")
    for term, meaning in pairs:
        _add(listing, "dt", term)
        _add(listing, "dd", meaning)


def _measures(section: Element, subject: Subject, scoring: Scoring, table: Table) -> None:
    _add(section, "h2", "Measures")
    _add(section, "p", "Scroll the table sideways for more.", class_="aside narrow")
    frame = _add(section, "div", class_="wide", tabindex="0", role="region", aria_label="Measures")
    grid = _add(frame, "table")
    heading, rows = _add(_add(grid, "thead"), "tr"), _add(grid, "tbody")
    for cell in table[0]:
        _add(heading, "th", cell.text, scope="col")
    for label, *cells in table[1:]:
        row = _add(rows, "tr")
        _add(row, "th", label.text, scope="row")
        for cell in cells:
            _add(_add(row, "td"), "strong" if cell.best else "span", cell.text)
    remark = "In each column, the result closest to the reference is in bold."
    if subject.reference is None:
        remark = "Without a reference, no figure can rank the filters. Look at the ratio images."
    if not scoring.flats:
        remark += " The window has no flat area to measure looks on."
    if (count := subject.noisy.group.layout.channels) > 1:
        remark += f" Each figure is the mean over the powers of {count} channels."
    _add(section, "p", remark, class_="aside")
    details = _add(section, "details")
    _add(details, "summary", "What the columns mean")
    meanings = [(column.title, column.meaning) for column in scoring.columns]
    _definitions(details, [*meanings, (TIME, TIME_MEANING)])


def _pictures(body: Element, subject: Subject, scoring: Scoring, trials: Sequence[Trial]) -> None:
    stages = [("Input", subject.noisy), *((trial.label, trial.filtered) for trial in trials)]
    if subject.reference is not None:
        stages.insert(1, ("Reference", subject.reference))
    labels, seen = zip(*stages, strict=True)
    rows = views.side_by_side(subject.view, seen, subject.reference or subject.smooth)
    titles = [min((panel.title for panel in panels), key=len) for panels in rows]
    chosen = labels[-len(trials) :][:2] if len(trials) > 1 else (labels[0], labels[-1])
    _slider(body, titles, labels, chosen, framing.size_of(subject.spans))
    switch = _add(body, "label", class_="switch")
    _add(switch, "input", type="checkbox", id="enlarge").tail = " Enlarge the pictures"
    for number, (title, panels) in enumerate(zip(titles, rows, strict=True)):
        section = _add(body, "section", data_quantity=title)
        _add(section, "h2", title)
        if len(panels) < len(stages):
            _add(section, "p", _RATIOS, class_="aside")
        _key(_add(section, "div", class_="key"), panels[0].scale)
        grid = _add(section, "div", class_="pictures")
        for label, panel in zip(labels[-len(panels) :], panels, strict=True):
            figure = _figure(grid, label, panel.title.removeprefix(title), panel, subject)
            if number == 0 and panel is panels[0]:
                _marks(figure, subject, scoring)


def _slider(
    body: Element,
    titles: Sequence[str],
    labels: Sequence[str],
    chosen: Sequence[str],
    size: Sequence[int],
) -> None:
    """The script shows this section, and fills it with the pictures that follow it."""
    section = _add(body, "section", id="slider", hidden="")
    _add(section, "h2", "Slide between two filters")
    _add(section, "p", _SLIDER, class_="aside")
    menus = _add(section, "div", class_="menus")
    for name, caption, entries, selected in (
        ("left", "Left", labels, chosen[0]),
        ("right", "Right", labels, chosen[1]),
        ("quantity", "Show", titles, titles[0]),
    ):
        menu = _add(_add(menus, "label", f"{caption} "), "select", id=name)
        for entry in entries:
            state = {"selected": ""} if entry == selected else {}
            _add(menu, "option", entry, value=entry, **state)
    _add(section, "div", class_="key")
    stage = _add(section, "div", id="stage", style=f"--shape:{size[1] / size[0]:.5f}")
    for tag in ("img", "span"):
        for side in ("right", "left"):
            _add(stage, tag, class_=side)
    _add(stage, "input", id="split", type="range", step="0.5", aria_label="The dividing line")


def _charts(section: Element, series: Series, trials: Sequence[Trial]) -> None:
    _add(section, "h2", "The pixel in row {}, column {}".format(*series.pixel))
    _add(section, "p", _SERIES, class_="aside")
    grid = _add(section, "div", class_="pictures")
    for trial in trials:
        figure = _add(grid, "figure")
        _add(figure, "figcaption", trial.label)
        _add(figure, "img", src=chart(trial.series or series), alt=f"Series, {trial.label}")


def _key(key: Element, scale: Scale | None) -> None:
    colours = {MISSING: "missing"}
    if scale is None:
        colours = PAULI | colours
    else:
        bar = _add(key, "span")
        _add(bar, "span", f"{scale.label}: {scale.low:.1f}")
        _add(bar, "img", src=colour_bar(scale), alt="to").tail = f"{scale.high:.1f}"
    for colour, meaning in colours.items():
        _add(_add(key, "span"), "i", style=f"background:{colour}").tail = meaning


def _figure(grid: Element, method: str, remark: str, panel: Panel, subject: Subject) -> Element:
    figure, label = _add(grid, "figure"), method + remark
    height, width = map(str, panel.image.shape[:2])
    source = picture(panel, subject.south_first)
    _add(figure, "figcaption", label)
    frame = _add(figure, "div")
    alt = f"{panel.title}, {label}"
    _add(frame, "img", src=source, alt=alt, width=width, height=height, data_method=method)
    return figure


def _marks(figure: Element, subject: Subject, scoring: Scoring) -> None:
    caption, frame = figure
    clutter = [scoring.clutter] if scoring.clutter else []
    kinds = [("flat", "looks", scoring.flats), ("target", "SCR", clutter)]
    if subject.series:
        kinds.append(("pixel", "series", _around(subject.series.pixel, subject.spans)))
    for kind, meaning, areas in kinds:
        for spans in areas:
            _add(frame, "b", class_=kind, style=_position(spans, subject))
        if areas:
            _add(_add(caption, "small"), "i", class_=kind).tail = meaning


def _around(pixel: Pixel, window: Spans) -> list[Spans]:
    """A small square around `pixel`, counted from the window's corner; none if it is outside."""
    if not all(span.start <= at < span.stop for at, span in zip(pixel, window, strict=True)):
        return []
    radius = max(framing.size_of(window)) // 60 + 1
    rows, columns = (
        slice(at - span.start - radius, at - span.start + radius + 1)
        for at, span in zip(pixel, window, strict=True)
    )
    return [(rows, columns)]


def _position(spans: Spans, subject: Subject) -> str:
    (height, width), (rows, columns) = framing.size_of(subject.spans), spans
    shares = {
        "bottom" if subject.south_first else "top": rows.start / height,
        "left": columns.start / width,
        "height": (rows.stop - rows.start) / height,
        "width": (columns.stop - columns.start) / width,
    }
    return ";".join(f"{name}:{share:.2%}" for name, share in shares.items())
