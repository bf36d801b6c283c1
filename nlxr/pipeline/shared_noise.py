"""The one noise model of a pipeline: loaded, or made from the first scene that has speckle."""

import os
from collections.abc import Sequence
from dataclasses import replace

from nlxr.errors import NlxrError
from nlxr.filtering.estimation import estimate_noise
from nlxr.io.storage.retries import retried
from nlxr.noise.model import NoiseModel
from nlxr.pipeline.attempt import request_for
from nlxr.pipeline.definition import Pipeline
from nlxr.pipeline.scenes import SceneFiles, reason_to_wait


def load(pipeline: Pipeline) -> NoiseModel | None:
    shared = pipeline.shared
    if not shared or not os.path.exists(pipeline.resolve(shared)):
        return None
    model, looks = NoiseModel.load(pipeline.resolve(shared)), pipeline.options().looks
    if looks is not None and any(abs(group.looks - looks) > 1e-6 for group in model.groups):
        raise NlxrError(
            f"{pipeline.path}, [noise]: looks = {looks:g}, but {shared} was made with "
            f"{model.looks:g}: remove that file to make a new one, or leave out looks."
        )
    return model


def make(
    pipeline: Pipeline, scene: SceneFiles, scenes: Sequence[SceneFiles], save: bool
) -> NoiseModel | None:
    assert pipeline.shared
    try:
        model = _estimate(pipeline, _with_all_dates(pipeline, scene, scenes))
    except NlxrError:
        if scene.time is None:
            raise
        # One damaged date must not hold up the others.
        model = _estimate(pipeline, scene)
    _check_worth_sharing(pipeline, model)
    if not save:
        return model
    # An overlapping run may have been quicker; what is in the file counts.
    if not os.path.exists(path := pipeline.resolve(pipeline.shared)):
        model.save(path)
    return load(pipeline)


def _estimate(pipeline: Pipeline, scene: SceneFiles) -> NoiseModel:
    request = request_for(pipeline, scene, pipeline.options())
    return retried(lambda: estimate_noise(request.scene, request.options))


def _with_all_dates(
    pipeline: Pipeline, scene: SceneFiles, scenes: Sequence[SceneFiles]
) -> SceneFiles:
    """The complete dates of its stack, from which a full run would measure the noise."""
    if scene.time is None:
        return scene
    *before, last = (
        date
        for date in scenes
        if date.time is not None and date.stack == scene.stack and not date.fault
        if date is scene or not reason_to_wait(pipeline, date)
    )
    return replace(last, before=before)


def _check_worth_sharing(pipeline: Pipeline, model: NoiseModel) -> None:
    """A blank first scene must not set the noise of all those that follow."""
    options = pipeline.options()
    if options.looks is not None and options.correlation is not None:
        return
    for group in model.groups:
        if group.evidence and not group.evidence.flat_pixels:
            raise NlxrError(
                f"{group.name} shows no speckle to make {pipeline.shared} from: run again once "
                "another scene has made it, or make it with nlxr noise."
            )
