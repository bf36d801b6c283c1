"""`nlxr denoise`."""

from typing import TYPE_CHECKING, Annotated, Any

from nlxr.cli import flags
from nlxr.cli.console import counted, duration, say, show_rows, size
from nlxr.cli.flags import flag
from nlxr.errors import NlxrError

if TYPE_CHECKING:
    from nlxr.jobs.job import JobReport


@flags.taking(*flags.OPTIONS)
def denoise(
    paths: Annotated[
        list[str],
        flags.paths(
            "INPUT... OUTPUT",
            "The files of one scene, then the output: .tif, .zarr, .nc, .dim or .rat.",
        ),
    ],
    aggregation: Annotated[
        flags.Text,
        flag(
            "How NL-SAR combines its estimates: risk blends them, and select keeps one, as in "
            "the paper. Default: risk.",
            "NAME",
            under=flags.FILTER,
        ),
    ] = None,
    learned: Annotated[
        bool | None,
        flag(
            "For nlsar: whether a trained network corrects the estimate. Default: it does.",
            None,
            "--learned/--no-learned",
            under=flags.FILTER,
        ),
    ] = None,
    parameter: Annotated[
        flags.Texts,
        flag(
            "A parameter of the method, such as patches=3,5,7.",
            "NAME=VALUE",
            "--parameter",
            "-p",
            under=flags.FILTER,
        ),
    ] = None,
    product: flags.Products = None,
    products_only: flags.ProductsOnly = False,
    window: flags.Window = None,
    group: flags.Group = None,
    storage_option: flags.Storage = None,
    format: flags.Format = None,
    zarr_format: flags.ZarrFormat = 3,
    overwrite: flags.Overwrite = False,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    tile: flags.Tile = None,
    dry_run: flags.DryRun = False,
    quiet: flags.Quiet = False,
    **given: Any,
) -> None:
    """Despeckle a scene into a file. If it stops, the same command carries on."""
    from nlxr.io.destination import Destination
    from nlxr.jobs.api import denoise_file
    from nlxr.methods import configure

    inputs, output = flags.split_output(paths, "the output")
    parameters = flags.pairs(parameter, "--parameter")
    own = {"preset": given["preset"], "aggregation": aggregation, "learned": learned}
    for name, text in own.items():
        if text is not None and parameters.setdefault(name, text) != text:
            raise NlxrError(f"--{name} and --parameter {name}= disagree: give only one of them.")
    if parameters:
        configure((given["method"] or "nlsar").lower(), parameters)
    if window is not None and "window" in parameters:
        raise NlxrError(
            "--window and --parameter window= cannot be combined: choose the area with --bbox, "
            "or give both in a pipeline file."
        )
    opening = flags.opening(given, group, storage_option, window)
    Destination.of(output, format, zarr_format, opening["storage_options"]).protect_forgotten(
        inputs
    )
    options = flags.with_region(given, inputs, parameters, **opening)
    report = denoise_file(
        inputs,
        output,
        overwrite=overwrite,
        format=format,
        zarr_format=zarr_format,
        products=flags.products(product),
        products_only=products_only,
        workers=workers,
        scheduler=scheduler,
        tile=tile,
        progress=not quiet,
        dry_run=dry_run,
        **opening,
        **options,
    )
    tell(report, dry_run, quiet)


def tell(report: "JobReport", dry_run: bool, quiet: bool) -> None:
    if dry_run:
        say(*report.summary)
        _show_estimate(report)
    elif not quiet:
        earlier = f", {report.resumed:,} from an earlier run" if report.resumed else ""
        tiles = counted(report.tiles, "tile") + earlier
        say(*report.summary, f"Wrote {report.output} in {duration(report.seconds)} ({tiles}).")


def _show_estimate(report: "JobReport") -> None:
    process, thread = report.process_bytes or 0, report.thread_bytes or 0
    hours = report.core_hours or 0.0
    rows, columns = report.tile_shape
    done = f", {report.resumed:,} already done" if report.resumed else ""
    memory = f"about {size(process + thread)}, and {size(thread)} for each further thread"
    show_rows(
        [
            ("Tiles", f"{report.tiles:,} of {rows} x {columns} pixels{done}"),
            ("Memory per worker", memory),
            ("Output size", f"{size(report.output_bytes)} before compression"),
            ("Core-hours", f"about {hours:.2g} ({duration(hours * 3600)} on one core like this)"),
        ]
    )
    say("Nothing was written.")
