"""`nlxr quicklook`."""

from typing import Annotated, Any

from nlxr.cli import flags
from nlxr.cli.console import say
from nlxr.cli.flags import flag
from nlxr.errors import NlxrError
from nlxr.files import drafted

# No image format that nlxr reads: with the picture's name forgotten, the last path is an input.
_FORMATS = (".png", ".jpg", ".jpeg", ".pdf", ".svg")

Date = Annotated[
    flags.Text, flag("The date of a stack to show: a day, or a position from 0.", "2024-01-23|N")
]
Pixel = Annotated[flags.Text, flag("The pixel of a stack whose series is drawn.", "ROW,COLUMN")]


def on_stack(date: flags.Text, pixel: flags.Text) -> dict[str, Any]:
    given = {"date": date, "pixel": pixel}
    return {name: None if text is None else flags.value(text) for name, text in given.items()}


@flags.taking_all_but("diagnostics", "region")
def quicklook(
    paths: Annotated[
        list[str], flags.paths("INPUT... PICTURE", "The files of one scene, then a .png file.")
    ],
    after: Annotated[flags.Text, flag("A filtered scene to compare with.", "PATH")] = None,
    unfiltered: Annotated[bool, flag("Show the input alone.", None, "--no-filter")] = False,
    window: Annotated[flags.Text, flag("The pixels to show.", flags.BOX)] = None,
    date: Date = None,
    pixel: Pixel = None,
    view: Annotated[flags.Text, flag("What to show: db, pauli, phase or h_alpha.", "NAME")] = None,
    overview: Annotated[
        float, flag("Time allowed for the overview; 0 for none. Default: 20.", "SECONDS")
    ] = 20,
    title: Annotated[flags.Text, flag("The picture's title.", "TEXT")] = None,
    group: flags.Group = None,
    storage_option: flags.Storage = None,
    overwrite: flags.Overwrite = False,
    quiet: flags.Quiet = False,
    **given: Any,
) -> None:
    """Draw a scene before and after filtering. Only the window shown is filtered."""
    from nlxr.filtering.options import Options
    from nlxr.io.storage.retries import retried
    from nlxr.jobs.request import open_windowed
    from nlxr.plotting.changes import maps_of
    from nlxr.plotting.pictures import plot
    from nlxr.scene.dimensions import spatial_dims
    from nlxr.scene.recognition.recognise import recognise

    inputs, name = flags.split_output(paths, "the picture")
    if not name.lower().endswith(_FORMATS):
        raise NlxrError(
            f"{name} is not a name for a picture: end the command with a file whose name ends "
            f"in {', '.join(_FORMATS)}."
        )
    path = flags.free_path(name, "a picture", overwrite)
    if after is not None and unfiltered:
        raise NlxrError("--no-filter shows the input alone, and --after compares it: give one.")
    options = flags.scene_options(given)
    opening = flags.opening(given, group, storage_option)
    ds = open_windowed(inputs, **opening)
    spans = None
    if window is not None:
        spatial = map(
            str,
            spatial_dims(ds, options.get("dims"))
            if maps_of(ds)
            else recognise(ds, Options.parse(options)).dims,
        )
        spans = dict(zip(spatial, flags.box(window, "--window"), strict=True))
    other: Any = False if unfiltered else None
    if after is not None:
        other = open_windowed([after], **flags.beside(opening))
    options |= {"window": spans, **on_stack(date, pixel)}
    figure = retried(lambda: plot(ds, other, view=view, overview=overview, title=title, **options))
    path.parent.mkdir(parents=True, exist_ok=True)
    with drafted(path) as draft:
        figure.savefig(draft, format=name.lower().rpartition(".")[2])
    if not quiet:
        say(f"Wrote {name}.")
