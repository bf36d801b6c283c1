"""`nlxr changes`."""

from typing import Annotated, Any

from nlxr.cli import flags
from nlxr.cli.denoise import tell
from nlxr.cli.flags import flag
from nlxr.errors import validated
from nlxr.products.changes.search import OPTIONS, Search


@flags.taking(*(name for name in flags.OPTIONS if name in OPTIONS and name != "temporal"))
def changes(
    paths: Annotated[
        list[str],
        flags.paths(
            "INPUT... OUTPUT", "The unfiltered dates, then the output: .tif, .zarr or .nc."
        ),
    ],
    false_alarm: Annotated[
        float, flag("The chance of marking an unchanged pixel on a date. Default: 0.001.", "RATE")
    ] = 1e-3,
    temporal: Annotated[
        flags.Text,
        flag("The dimension that holds the dates.", "NAME", "--along", under=flags.READING),
    ] = None,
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
    """Map where and when a stack of dates changed. If it stops, the same command carries on."""
    from nlxr.filtering.options import Options
    from nlxr.io.destination import Destination
    from nlxr.jobs.api import run_job
    from nlxr.jobs.changes import ChangeRequest
    from nlxr.jobs.cluster.settings import check_workers

    inputs, output = flags.split_output(paths, "the output")
    search = validated(Search, {"false_alarm": false_alarm})
    check_workers(workers)
    opening = flags.opening(given, group, storage_option, window)
    destination = Destination.of(output, format, zarr_format, opening["storage_options"])
    destination.protect_forgotten(inputs)
    options = Options.parse(flags.with_region(given, inputs, {"temporal": temporal}, **opening))
    request = ChangeRequest(search, inputs, options, tile=tile, **opening)
    report = run_job(request, destination, overwrite, workers, scheduler, not quiet, dry_run)
    tell(report, dry_run, quiet)
