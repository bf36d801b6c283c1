"""`nlxr run`."""

from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from nlxr.cli import flags
from nlxr.cli.console import complain, counted, duration, say
from nlxr.cli.flags import flag
from nlxr.errors import NlxrError

if TYPE_CHECKING:
    from nlxr.pipeline.report import Outcome


def run(
    pipeline: Annotated[str, flags.paths("PIPELINE.toml", "The pipeline file.")],
    overwrite: Annotated[
        bool,
        flag(
            "Replace outputs made from other inputs or settings.",
            None,
            "--overwrite",
            under=flags.OUTPUT,
        ),
    ] = False,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    dry_run: Annotated[
        bool,
        flag(
            "List the scenes and their cost; write nothing.", None, "--dry-run", under=flags.RUNNING
        ),
    ] = False,
    quiet: flags.Quiet = False,
) -> None:
    """Filter the scenes of a pipeline file that are not done yet.

    Exits with 0 if no scene failed, 1 if some did, 2 if the pipeline cannot be run at all,
    and 3 if its cluster failed.
    """
    from nlxr.jobs.cluster.settings import check_workers, engine_for
    from nlxr.pipeline.definition import Pipeline
    from nlxr.pipeline.runner import UNUSABLE, Run

    try:
        check_workers(workers)
        loaded = Pipeline.load(pipeline)
    except NlxrError as error:
        complain("Error", error)
        raise typer.Exit(UNUSABLE) from None
    overridden = scheduler is not None or workers is not None
    report = Run(
        loaded,
        partial(engine_for, scheduler, workers) if overridden else None,
        overwrite=overwrite,
        dry_run=dry_run,
        progress=not quiet,
        announce=partial(_announce, quiet),
    ).execute()
    if report.error:
        complain("Error", report.error)
    elif not quiet:
        counts = "".join(f", {count} {status}" for status, count in report.counts().items())
        ending = "Nothing was written." if dry_run else f"Report: {loaded.report}"
        say(f"{counted(len(report.outcomes), 'scene')}{counts}. {ending}")
    raise typer.Exit(report.exit_code)


def _announce(quiet: bool, outcome: "Outcome") -> None:
    if outcome.status == "failed":
        complain("Error", f"{outcome.scene}: {outcome.message}")
    elif quiet or (outcome.status == "skipped" and not outcome.message):
        return
    elif outcome.status in ("waiting", "skipped"):
        say(f"{outcome.scene}: {outcome.status}. {outcome.message}")
    elif outcome.status == "done":
        say(f"{outcome.scene}: wrote {outcome.output} in {duration(outcome.seconds or 0)}.")
    else:
        files, tiles = counted(len(outcome.inputs), "file"), counted(outcome.tiles or 0, "tile")
        cost = f"{tiles}, about {outcome.core_hours:.2g} core-hours"
        say(f"{outcome.scene}: {files} to {outcome.output}; {cost}.")
