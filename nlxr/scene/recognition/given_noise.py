"""Match what is known of the looks and the noise floor to each channel of a scene."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from nlxr.errors import NlxrError
from nlxr.noise.group import MAX_LOOKS, MIN_LOOKS
from nlxr.scene import names
from nlxr.scene.group import FLOOR, LOOKS, Group, Side
from nlxr.scene.layers import Layer
from nlxr.scene.radiometry import floor_of
from nlxr.scene.recognition.reading import Reading
from nlxr.scene.recognition.side_layers import SideLayers


def named_variables(options: Reading) -> Iterator[tuple[str, str]]:
    """Each variable that the options name, with its argument."""
    for argument, given in ((LOOKS, options.varying_looks), (FLOOR, options.noise_floor)):
        given = tuple(given.values()) if isinstance(given, dict) else given
        for value in given if isinstance(given, tuple) else [given]:
            if isinstance(value, str):
                yield value, argument


def with_given_noise(
    groups: Sequence[Group], options: Reading, sides: SideLayers, order: Sequence[Layer]
) -> list[Group]:
    """`groups` with their sides. A list has one entry for each channel, in `order`."""
    channels = sorted(
        (
            (term.layers[0], group.channels[term.row])
            for group in groups
            for term in group.terms
            if term.row == term.column
        ),
        key=lambda channel: order.index(channel[0]),
    )
    result = list(groups)
    looks = options.varying_looks
    if looks is None and options.speckled:
        looks = _product_layer(sides, groups)
    for argument, given in ((LOOKS, looks), (FLOOR, options.noise_floor)):
        if given is not None:
            each = _for_each(given, argument, channels, groups[0], sides.dataset)
            result = [_with_side(group, argument, each, sides) for group in result]
    if options.noise_floor is None and options.speckled:
        floors = {layer: floor_of(sides.dataset, layer.variable) or 0.0 for layer, _ in channels}
        for number, group in enumerate(result):
            if any(floors.get(term.layers[0]) for term in group.terms):
                result[number] = _with_side(group, FLOOR, floors, sides)
    return result


def _is_product_layer(value: Any) -> bool:
    """NISAR and OPERA count the samples that were averaged, which are more than the looks."""
    name = getattr(value, "name", value)
    return isinstance(name, str) and name.lower().replace("_", "").endswith("numberoflooks")


def _product_layer(sides: SideLayers, groups: Sequence[Group]) -> str | None:
    def fits(variable: xr.Variable) -> bool:
        dims = set(variable.dims)
        spanned = all({*g.dims} <= dims <= {*g.dims, *g.others} for g in groups)
        return spanned and variable.dtype.kind in "iuf"

    if any(group.single_look or _is_product_layer(group.name) for group in groups):
        return None
    found = [name for name, variable in sides.dataset.variables.items() if fits(variable)]
    return next((str(name) for name in (*found, *sides.bands) if _is_product_layer(name)), None)


def _for_each(
    given: Any,
    argument: str,
    channels: Sequence[tuple[Layer, str]],
    group: Group,
    dataset: xr.Dataset,
) -> dict[Layer, Any]:
    known = ", ".join(name for _, name in channels)
    if isinstance(given, dict):
        spellings = [name for layer, channel in channels for name in (layer.name, channel)]
        by_name = {names.resolve(key, spellings, argument): value for key, value in given.items()}
        # A channel that is left out has no floor, but it cannot do without looks.
        absent = 0.0 if argument == FLOOR else None
        each = {at: by_name.get(at.name, by_name.get(name, absent)) for at, name in channels}
        if any(value is None for value in each.values()):
            raise NlxrError(f"looks= leaves out a channel: give the looks of each of {known}.")
        return each
    if isinstance(given, tuple):
        numbers = all(isinstance(value, float) for value in given)
        along = [d for d in (*group.others, *group.dims) if dataset.sizes[d] == len(given) > 1]
        if len(given) == len(channels) and not (argument == LOOKS and numbers and along):
            return {layer: value for (layer, _), value in zip(channels, given, strict=True)}
        if not numbers or len(along) != 1 or len(given) == len(channels):
            raise NlxrError(
                f"{argument}= has {len(given)} values, and it is not clear what they belong to: "
                f"give one for each channel by its name ({known}), or a DataArray."
            )
        given = xr.Variable(along, np.array(given))
    return {layer: given for layer, _ in channels}


def _with_side(group: Group, argument: str, each: Mapping[Layer, Any], sides: SideLayers) -> Group:
    diagonal = sorted((t for t in group.terms if t.row == t.column), key=lambda t: t.row)
    given = {term.layers[0]: each[term.layers[0]] for term in diagonal}
    if all(isinstance(value, float) for value in given.values()):
        values = tuple(given.values())
        if argument == LOOKS and not all(MIN_LOOKS <= value <= MAX_LOOKS for value in values):
            raise NlxrError(f"looks= must be from {MIN_LOOKS:g} to {MAX_LOOKS:g}, not {values}.")
        return replace(group, sides=(*group.sides, Side(argument, (), values)))
    shared = len(set(map(id, given.values()))) == 1
    layers = []
    for channel, value in given.items():
        if isinstance(value, float):
            value = xr.Variable((), value)
        layers.append(sides.layer(value, argument, group, channel, "" if shared else channel.name))
    relative = argument == LOOKS and all(map(_is_product_layer, given.values()))
    return replace(group, sides=(*group.sides, Side(argument, tuple(layers), relative=relative)))
