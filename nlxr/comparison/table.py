"""The measures and times of a comparison as text, for the page and for the terminal."""

from collections.abc import Sequence
from typing import NamedTuple

from nlxr.comparison.scores import Column
from nlxr.comparison.subject import Subject
from nlxr.comparison.trial import Trial

TIME = "CPU time (s)"
TIME_MEANING = (
    "The processor time taken to filter one date of this window and the margin around it. Reading, "
    "noise estimation and compilation are not counted."
)


class Cell(NamedTuple):
    text: str
    best: bool = False


Table = list[list[Cell]]


def tabulate(subject: Subject, columns: Sequence[Column], trials: Sequence[Trial]) -> Table:
    """Rows of headings, of the input, and of each trial."""
    found = [[Cell("Method"), Cell("Input"), *(Cell(trial.label) for trial in trials)]]
    for column in columns:
        values = [column.score(trial.filtered) for trial in trials]
        best = column.best(values)
        before = column.text(column.score(subject.noisy)) if column.of_input else ""
        cells = (Cell(text, text == best) for text in map(column.text, values))
        found.append([Cell(column.title), Cell(before), *cells])
    found.append([Cell(TIME), Cell(""), *(Cell(f"{trial.seconds:.3f}") for trial in trials)])
    return [list(row) for row in zip(*found, strict=True)]


def as_lines(table: Table) -> list[str]:
    first, *widths = (max(len(cell.text) for cell in cells) for cells in zip(*table, strict=True))
    return [
        "  ".join(
            [label.text.ljust(first), *map(str.rjust, (c.text for c in cells), widths)]
        ).rstrip()
        for label, *cells in table
    ]
