"""One group's way from a block of dates to its result, around a filter for stacks."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from nlxr.errors import NlxrError
from nlxr.filtering.block_noise import BlockNoise, take_off_floor, with_floor
from nlxr.filtering.blocks import COHERENCE_RADIUS, bounds, fill_cross_terms
from nlxr.filtering.dates import Dates
from nlxr.filtering.options import Options
from nlxr.kernels.windows import crop
from nlxr.methods.base import SeriesFilter
from nlxr.noise.group import GroupNoise
from nlxr.noise.power import from_power
from nlxr.planes import Planes
from nlxr.scene.group import Group
from nlxr.tiling.blocks import Block, BlockFunction, power_of
from nlxr.tiling.windows import TILE, Origin, shifted

# What a block may take, at about this many copies of its planes with their halo.
_BYTES, _COPIES = 750 * 2**20, 6
_NARROWEST = 128


@dataclass(frozen=True)
class StackFilter:
    """Small, picklable and thread-safe. Its group has a domain, and holds no arrays."""

    group: Group
    dates: Dates
    joint: SeriesFilter
    # For the powers of a matrix, where only some of its channels are valid.
    powers: SeriesFilter
    looks: float
    noise: BlockNoise | None

    @classmethod
    def prepare(
        cls, group: Group, dates: Dates, noise: GroupNoise, options: Options
    ) -> "StackFilter":
        layout, speckle = group.layout, noise.speckle
        if layout.full and any(group.acquisitions):
            raise NlxrError(
                f"{group.name!r} joins several acquisitions ({group.modality}), whose phase is not "
                "shared between dates: drop temporal=, or filter the powers with joint=False."
            )
        method: Any = options.estimator()
        if options.method == "quegan":
            prepare, by_pixel = method.for_dates, None
        else:
            from nlxr.methods.temporal import Temporal

            most, learned = dates.run + (dates.history or 0), method.learned is not False
            prepare = partial(Temporal.prepare, method.preset, most, learned=learned)
            by_pixel = BlockNoise.prepare(group, noise)
        layouts = layout, replace(layout, full=False)
        joint, powers = (prepare(each, speckle, options.diagnostics) for each in layouts)
        return cls(group.bound({}), dates, joint, powers, speckle.looks, by_pixel)

    @property
    def maps(self) -> tuple[str, ...]:
        return self.joint.diagnostics

    @property
    def _margin(self) -> int:
        return max(self.joint.halo, COHERENCE_RADIUS)

    @property
    def function(self) -> BlockFunction:
        """Its result has the group's planes, then the diagnostics."""
        group, dates, history = self.group, self.dates, self.dates.history or 0
        halo, sides = (self.noise.halo, self.noise.sides) if self.noise else (0, ())
        halo += self._margin + group.reach
        pixel_bytes = 4 * group.taking(sides).depth * (dates.run + history)
        side = math.isqrt(_BYTES // (_COPIES * pixel_bytes)) - 2 * halo
        return BlockFunction(
            self._filter,
            halo,
            group.layout.planes + len(self.joint.diagnostics),
            sides,
            dates=dates.dim,
            longest=min(max(side // 16 * 16, _NARROWEST), TILE),
            run=dates.run,
            history=history,
        )

    def _filter(self, block: Block) -> Planes:
        layout, margin, function = self.group.layout, self._margin, self.function
        (top, left), (down, across) = block.origin, self.dates.anchor
        block = replace(block, origin=(top + down, left + across))
        (span,) = (at for at in block.place if isinstance(at, slice))
        _, dates, *sides = block.planes.shape
        wanted = range(dates)[span.start - span.stop :]
        shape = [side - 2 * function.halo for side in sides]
        result = np.full((function.depth, len(wanted), *shape), np.nan, np.float32)

        power = np.zeros((dates, layout.planes, *(n + 2 * margin for n in shape)), np.float32)
        looks = np.zeros_like(power[:, : layout.channels])
        valid = np.zeros(power.shape, bool)
        floors = [self._read(block, n, power[n], looks[n], valid[n]) for n in range(dates)]
        if layout.full:
            self._put_matrices(result, power, looks, valid, wanted, block.origin)
        else:
            self._put(result, self.joint, power, looks, wanted, block.origin)
        for planes, date in zip(result.swapaxes(0, 1), wanted, strict=True):
            near = crop(block.planes[:, date], function.halo - self.group.reach - 1)
            self._restore(planes, Block(near), floors[date])
        return result

    def _read(
        self, block: Block, date: int, planes: Planes, looks: Planes, valid: np.ndarray
    ) -> Planes | None:
        """Fill in one date's valid pixels, with their floor added. Returns that floor."""
        group, margin, (top, left) = self.group, self._margin, block.origin
        power, floor, own = power_of(group, Block(block.planes[:, date])), None, None
        if self.noise:
            sides = {name: crop(side[:, date], group.reach) for name, side in block.sides.items()}
            floor, own = self.noise(power, (top - margin, left - margin), sides)
            power = crop(power, self.noise.halo)
        np.logical_not(np.isnan(power), out=valid)
        np.copyto(planes, with_floor(power, floor), where=valid)
        np.copyto(looks, self.looks if own is None else own, where=valid[: len(looks)])
        return None if floor is None else crop(floor, margin).copy()

    def _restore(self, result: Planes, near: Block, floor: Planes | None) -> None:
        """Back to the stored domain, in place. `near` is the input, with one more pixel around."""
        count, domain = self.group.layout.planes, self.group.domain
        if floor is not None:
            take_off_floor(result, floor, power_of(self.group, near))
        if domain in ("amplitude", "db"):
            result[:count] = from_power(result[:count], domain, crop(power_of(self.group, near), 1))

    def _put(
        self,
        result: Planes,
        method: SeriesFilter,
        power: Planes,
        looks: Planes,
        wanted: range,
        origin: Origin,
    ) -> None:
        """Filter the pixels that have looks into `result`. Empty borders cost nothing."""
        margin, count = self._margin, power.shape[1]
        asked = crop(looks[wanted.start :], margin).max(axis=(0, 1)) > 0
        for rows, columns in bounds(asked):
            down, across = (slice(span.start, span.stop + 2 * margin) for span in (rows, columns))
            reached = looks[..., down, across].max(axis=(0, 1)) > 0
            (area,) = bounds(reached, rows.start, columns.start)
            top, left = (int(span.start) - margin for span in area)
            inside = shifted(rows, -top), shifted(columns, -left)
            corner = origin[0] + top, origin[1] + left
            images = method(power[..., *area], looks[..., *area], inside, corner, wanted)
            for index, (date, image) in enumerate(zip(wanted, images, strict=True)):
                there = crop(looks[date], margin)[:, rows, columns] > 0
                target = result[:, index, rows, columns]
                np.copyto(target[:count], image[:count], where=there)
                np.copyto(target[count:], image[count:], where=there.any(axis=0))

    def _put_matrices(
        self,
        result: Planes,
        power: Planes,
        looks: Planes,
        valid: np.ndarray,
        wanted: range,
        origin: Origin,
    ) -> None:
        """Where a matrix lacks a channel, the other powers are filtered without cross terms."""
        layout, channels, margin = self.group.layout, self.group.layout.channels, self._margin
        complete = np.asarray(valid.all(axis=1, keepdims=True))
        left = crop((valid & ~complete)[wanted.start :], margin).swapaxes(0, 1)
        if left[:channels].any():
            diagnostics = len(result) - layout.planes
            alone = np.full_like(result[: channels + diagnostics], np.nan)
            self._put(alone, self.powers, power[:, :channels], looks, wanted, origin)
            np.copyto(result[:channels], alone[:channels], where=left[:channels])
            np.copyto(result[layout.planes :], alone[channels:], where=left[:channels].any(axis=0))
            for index, date in enumerate(wanted):
                near = crop(np.where(valid[date], power[date], np.nan), margin - COHERENCE_RADIUS)
                fill_cross_terms(result[:, index], near, left[:, index], layout)
        np.copyto(power, 0, where=~complete)
        self._put(result, self.joint, power, looks[:, :1] * complete, wanted, origin)
