"""Estimate a scene's noise model from a bounded sample."""

import logging
import math
import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from nlxr.errors import NlxrError, NlxrWarning, suggestion
from nlxr.filtering.examination import Examined, examine
from nlxr.filtering.interferograms import interferogram_noise
from nlxr.filtering.options import Options
from nlxr.kernels.windows import crop
from nlxr.methods.base import MethodWithLaws
from nlxr.noise.estimation.estimate import Known, estimate
from nlxr.noise.estimation.sampling import Box, Sample, sample, stacked
from nlxr.noise.laws import GroupLaw, LawModel
from nlxr.noise.model import NoiseModel
from nlxr.planes import Planes
from nlxr.scene.group import FLOOR, LOOKS, PHASE, Group, Scene, Side
from nlxr.tiling.blocks import Block, read_blocks, read_layers
from nlxr.tiling.windows import Window

log = logging.getLogger("nlxr")

_LARGE, _READERS = 2048**2, 4


def estimate_noise(scene: Scene, options: Options) -> NoiseModel:
    """Estimate, for each group of channels, whatever the options do not give."""
    for group in scene.groups:
        _check_hermitian(group)
    area = sampled_area(scene, options.region or {})
    groups = []
    for seen in examine(scene, options, partial(sample_of, area=area)):
        group, known = seen.group, _known(seen, options)
        if group.interferogram:
            noise, doubts = interferogram_noise(seen, known, partial(sample_of, area=area))
        else:
            noise, doubts = seen.recorded(*estimate(group.name, seen.pixels, group.layout, known))
        for sentence in noise.assumptions:
            log.info("%s", sentence)
        for sentence in doubts:
            warnings.warn(sentence, NlxrWarning, stacklevel=2)
        groups.append(noise)
    return NoiseModel(tuple(groups))


def _known(seen: Examined, options: Options) -> Known:
    group, pixels = seen.group, seen.pixels
    looks, floor = group.side(LOOKS), group.side(FLOOR)
    known = Known(
        options.looks,
        options.correlation,
        seen.claim,
        channels=group.channels,
        floor=_sampled_side(group, floor, pixels) if floor else None,
        varying_looks=_sampled_side(group, looks, pixels) if looks and not options.looks else None,
        relative=bool(looks and looks.relative),
        single_look=group.single_look,
        other_date=partial(_other_date, group, pixels) if len(group.slices) > 1 else None,
    )
    if group.single_look and known.looks is None and looks is None and not group.interferogram:
        return replace(known, looks=1.0, looks_reason="as in all complex data")
    return known


def _windows(group: Group, pixels: Sample, later: int = 0) -> list[Window]:
    slices = group.slices
    return [
        Window(slices[(date + later) % len(slices)], slice(y, y + rows), slice(x, x + columns))
        for date, (y, x, rows, columns) in zip(pixels.dates, pixels.boxes, strict=True)
    ]


def _sampled_side(group: Group, side: Side, pixels: Sample) -> np.ndarray:
    if side.values:
        return np.array(side.values, np.float32).reshape(-1, 1, 1, 1)
    windows = _windows(group, pixels)
    found = []
    for box, samples in zip(pixels.boxes, read_layers(group, side.layers, windows), strict=True):
        planes = side.planes(dict(zip(side.layers, samples, strict=True)))
        found.append(np.array([np.broadcast_to(plane, box[2:]) for plane in planes]))
    return stacked(found, pixels.planes.shape[2:])


def _other_date(group: Group, pixels: Sample, numbers: Sequence[int]) -> np.ndarray:
    """As far off as can be, since speckle itself lasts from one date to the next on bare ground."""
    windows = _windows(group, pixels, len(group.slices) // 2)
    return stacked(_read(group, [windows[number] for number in numbers]), pixels.planes.shape[2:])


def _check_hermitian(group: Group) -> None:
    """Two square dimensions may as well hold a scattering matrix, which only its values show."""
    diagonal = [term.layers[0] for term in group.terms if term.row == term.column]
    if group.kind != "matrix" or group.source[diagonal[0].variable].dtype.kind != "c":
        return
    middle = (slice(max(size // 2 - 32, 0), size // 2 + 32) for size in group.shape)
    window = Window(group.slices[0], *middle)
    (samples,) = read_layers(group, diagonal, [window])
    values = np.ma.filled(np.ma.stack(samples), np.nan)
    values = values[np.isfinite(values)]
    if np.count_nonzero(np.abs(values.imag) > 0.1 * np.abs(values.real)) > values.size / 4:
        raise NlxrError(
            f"{diagonal[0].variable!r} looks like a covariance matrix but is not Hermitian: if it "
            "holds scattering amplitudes, give them as variables or bands named HH, HV, VH, VV."
        )


def fit_law(scene: Scene, method: MethodWithLaws, options: Options) -> LawModel:
    """Set what `method` leaves out from a bounded sample of each group; read nothing otherwise."""
    law, given = method.noise_law, method.law_parameters()
    for group in scene.groups:
        if group.kind != "real" or group.layout.channels > 1:
            raise NlxrError(
                f"noise_law={law!r} is for real images, which {group.name!r} is not "
                f"({group.modality}): drop noise_law=, or choose others with variables=."
            )
    area = sampled_area(scene, options.region or {})
    left_out = [name for name, value in given.items() if value is None]
    known = {name: value for name, value in given.items() if value is not None}
    groups, sentences = [], []
    for group in scene.groups:
        values, how = known, "as given"
        if left_out:
            windows = sample_of(group, area).planes[0]
            found, how = method.measure(windows), f"{' and '.join(left_out)} set from a sample"
            if found is None:
                # So little that the image stays as it is.
                least = 1e-6 * (float(np.abs(np.nan_to_num(windows)).max()) or 1.0)
                found, how = dict.fromkeys(left_out, least), "as the sample shows no noise"
                advice = f"give {' and '.join(f'{name}=' for name in left_out)} if it has any"
                warnings.warn(f"{group.name} shows no noise: {advice}.", NlxrWarning, stacklevel=2)
            values = {name: known.get(name) or found[name] for name in given}
        groups.append(GroupLaw(group.name, values))
        sentences.append(f"{group.name}: {law.title()} noise, {groups[-1].describe()} ({how}).")
    return LawModel(law, tuple(groups), tuple(sentences))


def sample_of(group: Group, area: Box | None = None) -> Sample:
    return sample(partial(_read, group), group.slices, group.shape, area or (0, 0, *group.shape))


def _read(group: Group, requests: Sequence[tuple[Any, slice, slice]]) -> list[Planes]:
    """Windows of stored planes, without their reference phase; NaN where any channel is missing."""
    group, windows = group.taking([PHASE]), []
    for block in _blocks(group, [Window(*each) for each in requests]):
        planes = group.without_zeros(block.planes)
        if PHASE in block.sides:
            group.turn(planes, crop(block.sides[PHASE], group.reach), -1)
        planes[:, np.isnan(planes).any(axis=0)] = np.nan
        windows.append(planes)
    return windows


def _blocks(group: Group, windows: Sequence[Window]) -> list[Block]:
    """All of a job's workers wait for the sample, whose windows lie far apart in a large file."""
    if group.lazy or math.prod(group.shape) < _LARGE:
        return read_blocks(group, windows, group.reach)
    with ThreadPoolExecutor(_READERS) as pool:
        return list(pool.map(lambda window: read_blocks(group, [window], group.reach)[0], windows))


def sampled_area(scene: Scene, region: Mapping[Any, slice]) -> Box:
    example = ", ".join(f"{dim!r}: slice(0, 100)" for dim in scene.dims)
    for dim in region:
        if dim not in scene.dims:
            raise NlxrError(
                f"region names {dim!r}, which is not a spatial dimension. "
                f"{suggestion(str(dim), map(str, scene.dims))}"
            )
    spans = []
    for dim, length in zip(scene.dims, scene.shape, strict=True):
        part = region.get(dim, slice(None))
        if not _is_span(part):
            raise NlxrError(
                f"region[{dim!r}]={part!r:.80} is not valid: give whole pixel positions, not "
                f"coordinates, and no step, like {{{example}}}."
            )
        span = range(length)[part]
        if not span:
            raise NlxrError(
                f"region[{dim!r}]={part!r} holds no pixel: give pixel positions, not coordinates, "
                f"rising from 0 to at most {length}."
            )
        spans.append(span)
    return spans[0].start, spans[1].start, len(spans[0]), len(spans[1])


def _is_span(part: Any) -> bool:
    if not isinstance(part, slice) or part.step not in (None, 1):
        return False
    return all(end is None or isinstance(end, Integral) for end in (part.start, part.stop))
