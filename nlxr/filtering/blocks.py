"""One group's way from a block to its result, around the method's block filter."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from nlxr.filtering.block_noise import BlockNoise, take_off_floor, with_floor
from nlxr.filtering.completion import Completion
from nlxr.kernels.windows import box, crop
from nlxr.methods.base import BlockFilter, Method
from nlxr.noise.group import GroupNoise
from nlxr.noise.power import from_power
from nlxr.planes import Layout, Planes
from nlxr.scene.group import LOOKS, PHASE, Group
from nlxr.scene.interferogram import PRODUCTS
from nlxr.tiling.blocks import Block, BlockFunction, power_of
from nlxr.tiling.windows import Origin

_CELL = 128
COHERENCE_RADIUS = 3


@dataclass(frozen=True)
class GroupFilter:
    """Small, picklable and thread-safe. Its group has a domain, and holds no arrays."""

    group: Group
    joint: BlockFilter
    # For the pixels where only some of the channels are valid.
    single: BlockFilter
    noise: BlockNoise | None = None
    completion: Completion | None = None

    @classmethod
    def prepare(
        cls, group: Group, method: Method, noise: GroupNoise, diagnostics: bool
    ) -> "GroupFilter":
        speckle, by_pixel = noise.speckle, None
        completion = Completion.prepare(group, method, speckle)
        if completion and completion.speckle:
            speckle, method = completion.speckle, method.for_made_up_planes()
        elif not method.linear:
            by_pixel = BlockNoise.prepare(group, noise, local=method.takes_looks)
            if not method.takes_looks:
                by_pixel = by_pixel.constant()
            speckle = replace(speckle, looks=by_pixel.looks)
        if len(speckle.coherence) != len(group.layout.pairs):
            speckle = replace(speckle, coherence=())
        single = joint = method.prepare(group.layout, speckle, diagnostics)
        if group.layout.channels > 1:
            alone = method.for_one_channel()
            single = alone.prepare(Layout(), replace(speckle, coherence=()), diagnostics)
        return cls(group.bound({}), joint, single, by_pixel, completion)

    @property
    def maps(self) -> tuple[str, ...]:
        """The names of the planes that follow the group's own in the result."""
        return (*self.joint.diagnostics, *(PRODUCTS if self.completion else ()))

    @property
    def _margin(self) -> int:
        return max(
            self.joint.halo, self.single.halo, COHERENCE_RADIUS if self.group.layout.full else 1
        )

    @property
    def function(self) -> BlockFunction:
        """Its result has the group's planes, then the diagnostics."""
        depth = self.group.layout.planes + len(self.maps)
        halo, sides = (self.noise.halo, self.noise.sides) if self.noise else (0, ())
        halo += self._margin + self.group.reach + (self.completion.halo if self.completion else 0)
        return BlockFunction(self._filter, halo, depth, (PHASE, *sides))

    def _filter(self, block: Block) -> Planes:
        group, margin, (top, left) = self.group, self._margin, block.origin
        power, floor, looks = power_of(group, block), None, None
        function = self.function
        if _is_empty(inside := crop(power, function.halo - group.reach)):
            return np.full((function.depth, *inside.shape[1:]), np.nan, np.float32)
        sides = {name: crop(planes, group.reach) for name, planes in block.sides.items()}
        if PHASE in sides:
            group.turn(power, sides[PHASE], -1)
        if self.completion:
            power = self.completion.before(power)
        if self.noise:
            floor, looks = self.noise(power, (top - margin, left - margin), sides)
            power = crop(power, self.noise.halo)
        result = self._filtered(with_floor(power, floor), looks, block.origin)
        if floor is not None:
            take_off_floor(result, crop(floor, margin), crop(power, margin - 1))
        if group.domain in ("amplitude", "db"):
            count = group.layout.planes
            result[:count] = from_power(result[:count], group.domain, crop(power, margin))
        if PHASE in sides:
            group.turn(result, crop(block.sides[PHASE], function.halo), 1)
        return self.completion.after(result, self.joint.diagnostics) if self.completion else result

    def _filtered(self, power: Planes, looks: Planes | None, origin: Origin) -> Planes:
        count, sides = self.group.layout.planes, {} if looks is None else {LOOKS: looks}
        missing = np.isnan(power)
        incomplete = np.asarray(missing.any(axis=0))
        complete: np.ndarray = power
        if np.count_nonzero(missing) < count * np.count_nonzero(incomplete):
            complete = np.where(incomplete, np.float32("nan"), power)
        lacking = crop(incomplete, self._margin)
        whole, everything = (
            Block(complete, origin, sides=sides),
            [slice(0, n) for n in lacking.shape],
        )
        boxes = _boxes(~lacking, self.joint.halo) if lacking.any() else [tuple(everything)]
        if boxes == [tuple(everything)]:
            result = _apply(self.joint, whole, self._margin, *everything)
        else:
            depth = count + len(self.joint.diagnostics)
            result = np.full((depth, *lacking.shape), np.nan, np.float32)
            for down, across in boxes:
                result[:, down, across] = _apply(self.joint, whole, self._margin, down, across)
        if complete is not power:
            wanted = lacking & ~crop(missing, self._margin)
            self._fill_channels(result, Block(power, origin, sides=sides), wanted)
        return result

    def _fill_channels(self, result: Planes, block: Block, wanted: np.ndarray) -> None:
        """Where one channel is missing, filter each of the others on its own."""
        layout, single, power = self.group.layout, self.single, block.planes
        for channel in reversed(range(layout.channels)):
            own = {name: planes[channel, None] for name, planes in block.sides.items()}
            one = Block(power[channel, None], block.origin, sides=own)
            for down, across in _boxes(wanted[channel], single.halo):
                alone = _apply(single, one, self._margin, down, across)
                where = wanted[channel, down, across]
                np.copyto(result[channel, down, across], alone[0], where=where)
                np.copyto(result[layout.planes :, down, across], alone[1:], where=where)
        fill_cross_terms(result, crop(power, self._margin - COHERENCE_RADIUS), wanted, layout)


def _is_empty(planes: Planes) -> bool:
    return bool(np.isnan(planes[0, 0, 0]) and np.isnan(planes).all())


def _apply(method: BlockFilter, block: Block, halo: int, rows: slice, columns: slice) -> Planes:
    """Part of the result, from a block whose `halo` may be wider than the method's."""
    part, extra = block.part(rows, columns, halo), halo - method.halo
    sides = {name: crop(planes, extra) for name, planes in part.sides.items()}
    return method(np.ascontiguousarray(crop(part.planes, extra)), part.origin, **sides)


def fill_cross_terms(result: Planes, power: Planes, wanted: np.ndarray, layout: Layout) -> None:
    """Cross terms between two valid channels get the coherence of the pixels around."""
    for (i, j), index in layout.pairs.items():
        where = np.asarray(wanted[[i, j, index, index + 1]].all(axis=0))
        if where.any():
            near = power[[i, j, index, index + 1]]
            near[:, np.isnan(near).any(axis=0)] = 0
            sums = box(near, COHERENCE_RADIUS)[:, where].astype(np.float64)
            filtered = result[i][where].astype(np.float64) * result[j][where]
            local = sums[0] * sums[1]
            gain = np.divide(filtered, local, out=np.zeros_like(local), where=local > 0)
            result[index : index + 2, where] = sums[2:] * np.sqrt(np.maximum(gain, 0))


def bounds(marked: np.ndarray, top: int = 0, left: int = 0) -> Iterator[tuple[slice, slice]]:
    rows, columns = (np.flatnonzero(marked.any(axis=axis)) for axis in (1, 0))
    if rows.size:
        yield (
            slice(top + int(rows[0]), top + int(rows[-1]) + 1),
            slice(left + int(columns[0]), left + int(columns[-1]) + 1),
        )


def _boxes(marked: np.ndarray, halo: int) -> list[tuple[slice, slice]]:
    """Rectangles that cover the marked pixels: one, or several if that is less work."""
    whole = list(bounds(marked))
    if not whole:
        return []
    cells = [
        found
        for top in range(0, marked.shape[0], _CELL)
        for left in range(0, marked.shape[1], _CELL)
        for found in bounds(marked[top : top + _CELL, left : left + _CELL], top, left)
    ]

    def work(boxes: list[tuple[slice, slice]]) -> int:
        return sum((a.stop - a.start + 2 * halo) * (b.stop - b.start + 2 * halo) for a, b in boxes)

    return min(whole, cells, key=work)
