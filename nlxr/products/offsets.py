"""Offset tracking between two images: check the pair, build the graph and label the maps."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import xarray as xr
from pydantic import BaseModel, Field

from nlxr.errors import NlxrError, validated
from nlxr.kernels.windows import crop
from nlxr.methods.local import Side
from nlxr.planes import Planes
from nlxr.products.maps import Image, as_stored, labelled, read_scene
from nlxr.products.tracking import Tracker
from nlxr.scene import labels
from nlxr.scene.group import Group, Scene
from nlxr.scene.pairing import check_grids
from nlxr.tiling.blocks import Block, BlockFunction, power_of
from nlxr.tiling.runners import run

_MAPS = {
    "row_offset": {"long_name": "row in the second image minus row in the first", "units": "pixel"},
    "column_offset": {
        "long_name": "column in the second image minus column in the first",
        "units": "pixel",
    },
    "confidence": {"long_name": "margin of the best offset in standard deviations", "units": "1"},
}
_NOT_A_CHANNEL = {"nlxr_diagnostic": "product"}


class _Search(BaseModel):
    patch: Side = Field(ge=3, le=127)
    reach: int = Field(ge=1, le=32)


def offsets(
    first: Image, second: Image, /, *, patch: int = 31, reach: int = 4, **options: Any
) -> xr.Dataset:
    """How far the patch around each pixel has moved in `second`, by the likelihood ratio.

    The images need the same grid, channels and radiometric calibration. The result is lazy if
    either is Dask data.

    Parameters
    ----------
    second
        The other image. The options for reading the data apply to both.
    patch
        The side of the patches in pixels; odd, from 3 to 127.
    reach
        The largest offset to look for along each axis, from 1 to 32 pixels.

    Returns
    -------
    Dataset
        On the grid of the first image. `row_offset` and `column_offset` are the position in
        `second` minus that in the first, in pixels. `confidence` is how much better the best
        offset fits than any not next to it, in standard deviations; above 1, few are wrong.

    Examples
    --------
    >>> ds = nlxr.simulate(64, looks=4)
    >>> found = ds.nlsar.offsets(ds.roll(x=2), patch=15)
    >>> round(float(found.column_offset[32, 32]))
    2
    """
    search = validated(_Search, {"patch": patch, "reach": reach})
    if not isinstance(second, xr.Dataset | xr.DataArray):
        raise NlxrError(
            f"The second image must be a Dataset or DataArray, not {type(second).__name__}: "
            "open a file with nlxr.open(path), or wrap an array in xarray.DataArray."
        )
    scenes = [read_scene(image, options) for image in (first, second)]
    groups = [_only_group(scene) for scene in scenes]
    _check_channels(*groups)
    _check_grids(*scenes)
    tracker, groups = Tracker(search.patch, search.reach), list(map(as_stored, groups))
    reach = max(group.reach for group in groups)
    track = partial(_track, tracker, reach, [group.bound({}) for group in groups])
    function = BlockFunction(track, tracker.halo + reach, len(_MAPS), longest=tracker.longest)
    planes = run(function, *groups)
    maps = {
        name: labelled(scenes[0], groups[0], planes[index], attrs | _NOT_A_CHANNEL)
        for index, (name, attrs) in enumerate(_MAPS.items())
    }
    result = xr.Dataset(maps, attrs=search.model_dump())
    _note_sources(result, labels.origin(first), labels.origin(second))
    return result


def _note_sources(result: xr.Dataset, first: dict[str, Any], second: dict[str, Any]) -> None:
    """A lazy result still reads the files of both images, so a writer must replace neither."""
    result.encoding |= first
    if files := second.get("nlxr_sources"):
        result.encoding["nlxr_sources"] = (*first.get("nlxr_sources", ()), *files)
    if "source" in second:
        result["confidence"].encoding["source"] = second["source"]


def _only_group(scene: Scene) -> Group:
    if len(scene.groups) > 1:
        names = ", ".join(repr(group.name) for group in scene.groups[:8])
        raise NlxrError(
            f"Offsets need one image on each side, but {names} are separate ones: "
            "choose with variables=, or join them with channels=."
        )
    return scene.groups[0]


def _check_channels(first: Group, second: Group) -> None:
    ours, theirs = ([name.lower() for name in group.channels] for group in (first, second))
    reordered = ours != theirs and set(ours) & set(theirs) and len(ours) > 1
    if len(ours) != len(theirs) or reordered or len({first.basis, second.basis} - {None}) > 1:
        raise NlxrError(
            f"The channels {first.channels} cannot be matched with {second.channels}: give both "
            "images the same channels, in the same order and basis."
        )


def _check_grids(first: Scene, second: Scene) -> None:
    ours, theirs = (scene.groups[0].sizes for scene in (first, second))
    if list(ours.values()) != list(theirs.values()):
        raise NlxrError(
            f"The images have the sizes {ours} and {theirs}: crop or resample them to one grid."
        )
    check_grids(first.dataset, first.dims, second.dataset, second.dims, "the images")


def _track(tracker: Tracker, reach: int, groups: Sequence[Group], *blocks: Block) -> Planes:
    first, second = (
        crop(power_of(group, block)[: group.layout.channels], reach - group.reach)
        for group, block in zip(groups, blocks, strict=True)
    )
    return tracker(first, second)
