"""`nlxr train-prior`."""

from typing import Annotated, Any

import typer

from nlxr.cli import flags
from nlxr.cli.console import counted, say
from nlxr.errors import NlxrError


@flags.taking("domain", "variables", "dims", "mask", "nodata")
def train_prior(
    paths: Annotated[
        list[str],
        flags.paths(
            "INPUT... PRIOR", "Scenes without speckle, one for each path, then a .prior file."
        ),
    ],
    simulated: Annotated[
        bool, typer.Option("--simulated", help="Train on simulated scenes, with no INPUT.")
    ] = False,
    components: Annotated[
        int,
        typer.Option(metavar="N", help="How many Gaussians at most. More make filtering slower."),
    ] = 64,
    seed: Annotated[int, typer.Option(metavar="N", help="The seed for the choice of patches.")] = 0,
    group: flags.Group = None,
    storage_option: flags.Storage = None,
    overwrite: flags.Overwrite = False,
    quiet: flags.Quiet = False,
    **given: Any,
) -> None:
    """Learn a prior for the method epll from clean imagery."""
    from nlxr.filtering.options import Options
    from nlxr.jobs.clean_images import clean_windows
    from nlxr.methods.epll.prior import MAX_COMPONENTS, is_prior
    from nlxr.methods.epll.scenes import simulated_scenes
    from nlxr.methods.epll.training import train

    if not 1 <= components <= MAX_COMPONENTS:
        raise NlxrError(f"--components {components} is not valid: give 1 to {MAX_COMPONENTS}.")
    if seed < 0:
        raise NlxrError(f"--seed {seed} is not valid: give 0 or more.")
    if simulated:
        reading = (*given.values(), group, storage_option or None)
        if len(paths) > 1 or any(flag is not None for flag in reading):
            raise NlxrError("--simulated reads nothing: give no input, nor flags for reading one.")
        output, images = paths[0], simulated_scenes(seed)
    else:
        inputs, output = flags.split_output(paths, "the file for the prior")
        options = Options.parse(flags.scene_options(given))
        opening = flags.opening(given, group, storage_option)
        images = (window for name in inputs for window in clean_windows(name, options, **opening))
    if not flags.free_path(output, "a prior", overwrite, is_prior).parent.is_dir():
        raise NlxrError(f"Cannot save a prior to {output}: create its folder first.")
    prior = train(images, components, seed)
    prior.save(output)
    if not quiet:
        say(f"Wrote {output} ({counted(prior.components, 'component')}, {prior.digest}).")
