"""Maps made pixel by pixel. They are lazy for Dask data, and keep its grid and missing pixels.

Each takes the options of `denoise` that say how to read the data: `channels`, `dims`, `domain`,
`interferogram`, `joint`, `mask`, `nodata` and `variables`.
"""

import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from nlxr.errors import NlxrError, NlxrWarning, suggestion
from nlxr.products import interferometry, matrices, polarimetry
from nlxr.products.coherence_bias import debiased
from nlxr.products.maps import Image, Recipe, for_groups, make_maps, read_scene
from nlxr.scene import labels
from nlxr.scene.group import Group, Scene
from nlxr.scene.labels import PROVENANCE_KEYS
from nlxr.scene.names import DECIBEL, words
from nlxr.scene.radiometry import DIGITAL_NUMBERS, RADIOMETRY

Maps = Mapping[str, xr.DataArray]

# Where a filter leaves few looks, one sample outweighs a mean of many. That is far less biased
# than as few equal looks, whose correction would take a coherent building down to 0. NL-SAR also
# pools such a pixel with its neighbours, whose other phases take off what bias is left.
_FEWEST_ENL, _FEWEST_POOLED = 6, 16


def span(data: Image, /, **options: Any) -> Any:
    """The total linear power of the channels. A lone HV beside HH and VV counts twice.

    Examples
    --------
    >>> quad = nlxr.simulate(64, modality="polsar", looks=9)
    >>> quad.nlsar.span().name
    'span'
    """
    return _result(data, _plain(polarimetry.span, read_scene(data, options)))


def db(data: Image, /, *, floor: float | None = None, **options: Any) -> Any:
    """The power of each channel in dB, named like `VV_db`.

    Parameters
    ----------
    floor
        Lower values are raised to this level. Without one, a power of 0 or less gives NaN.

    Examples
    --------
    >>> nlxr.simulate(64).nlsar.db(floor=-40).name
    'VV_db'
    """
    if floor is not None and not (_is_number(floor) and abs(floor) < 300):
        raise NlxrError(f"floor={floor!r:.80} is not valid: give a level in dB, such as -40.")
    return _result(data, _plain(partial(_decibels, floor=floor), read_scene(data, options)), False)


def pauli(data: Image, /, **options: Any) -> xr.Dataset:
    """The linear powers `pauli_red` (T22), `pauli_green` (T33) and `pauli_blue` (T11).

    Examples
    --------
    >>> quad = nlxr.simulate(64, modality="polsar", looks=9)
    >>> rgb = quad.nlsar.pauli().to_dataarray("band")
    >>> rgb.shape
    (3, 64, 64)
    """
    return _result(data, _plain(polarimetry.pauli, read_scene(data, options)))


def h_a_alpha(data: Image, /, **options: Any) -> xr.Dataset:
    """`entropy`, `anisotropy` and the mean `alpha` in degrees, of a quad- or dual-pol matrix.

    Examples
    --------
    >>> quad = nlxr.simulate(64, modality="polsar", looks=9)
    >>> list(quad.nlsar.h_a_alpha())
    ['entropy', 'anisotropy', 'alpha']
    """
    return _result(data, _plain(polarimetry.h_a_alpha, read_scene(data, options)))


def phase(data: Image, /, *, pair: interferometry.Pair | None = None, **options: Any) -> Any:
    """The phase in radians of first x conj(second), between dates.

    Parameters
    ----------
    pair
        Two channels to compare instead, by name or counted from 1, such as ("HH", "VV").

    Examples
    --------
    >>> pair = nlxr.simulate(64, modality="insar", looks=9)
    >>> pair.nlsar.phase().name
    'phase'
    """
    recipe = partial(interferometry.phase, pair=pair)
    return _result(data, _plain(recipe, read_scene(data, options)))


def coherence(
    data: Image,
    /,
    *,
    pair: interferometry.Pair | None = None,
    equal_power: bool = False,
    debias: bool = False,
    looks: float | xr.DataArray | None = None,
    **options: Any,
) -> Any:
    """The coherence between dates, of filtered or multilooked data.

    Parameters
    ----------
    pair
        Two channels to compare instead, by name or counted from 1, such as ("HH", "VV").
    equal_power
        Divide by the mean of the two powers and not by their geometric mean. The estimate is
        steadier where the powers are truly equal, and lower where they are not.
    debias
        Remove the upward bias of an estimate from few looks. These are read from the `enl` that
        ``denoise(diagnostics=True)`` adds, and are taken as at least 6.
    looks
        The looks to debias with, as a number or a map. Implies `debias`.

    Examples
    --------
    >>> pair = nlxr.simulate(64, modality="insar", looks=9)
    >>> float(pair.nlsar.coherence(looks=9).max()) <= 1
    True
    """
    scene = read_scene(data, options)
    return _result(data, _coherence(scene, pair, equal_power, debias, looks))


def _plain(recipe: Callable[[Group], Recipe], scene: Scene) -> Maps:
    return for_groups(scene, lambda group: make_maps(scene, group, recipe(group)))


def _result(data: Image, maps: Maps, marked: bool = True) -> Any:
    """One map as a DataArray, or several as a Dataset."""
    dataset = xr.Dataset(_marked(maps) if marked else maps)
    result = dataset[next(iter(maps))] if len(maps) == 1 else dataset
    return _traced(result, data)


def _traced(result: Any, data: Image) -> Any:
    """Keep the record of how `data` was filtered, and of the files that it still reads."""
    result.attrs |= {key: data.attrs[key] for key in PROVENANCE_KEYS if key in data.attrs}
    result.encoding |= labels.origin(data)
    return result


def _marked(maps: Maps) -> Maps:
    """With this attribute, a map that is put beside its scene is not taken for a channel."""
    return {name: array.assign_attrs(nlxr_diagnostic="product") for name, array in maps.items()}


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _decibels(group: Group, floor: float | None = None) -> Recipe:
    if str(group.source[group.like].attrs.get(RADIOMETRY)) == DIGITAL_NUMBERS:
        warnings.warn(
            f"{group.name} holds digital numbers, whose dB are not backscatter: open the product "
            'with radiometry="sigma0" (--radiometry sigma0).',
            NlxrWarning,
            stacklevel=2,
        )
    names = list(group.channels)
    if group.kind == "matrix":
        diagonal = {t.row: t.layers[0].name for t in group.terms if t.row == t.column}
        names = [diagonal[row] for row in sorted(diagonal)]
    maps = {name if DECIBEL & {*words(name)} else f"{name}_db": {"units": "dB"} for name in names}
    return Recipe(partial(_logarithm, len(names), floor), maps)


def _logarithm(count: int, floor: float | None, planes: np.ndarray) -> np.ndarray:
    power = planes[:count]
    if floor is None:
        return 10 * np.log10(np.where(power > 0, power, np.nan))
    return 10 * np.log10(np.maximum(power, 10 ** (floor / 10)))


def _coherence(
    scene: Scene,
    pair: interferometry.Pair | None = None,
    equal_power: bool = False,
    debias: bool = False,
    looks: Any = None,
) -> Maps:
    def make(group: Group) -> Maps:
        maps = make_maps(scene, group, interferometry.coherence(group, pair, equal_power))
        if not debias and looks is None:
            return maps
        counts = _looks(scene, group, looks)
        return {name: _debiased(array, counts, equal_power) for name, array in maps.items()}

    return for_groups(scene, make)


def _debiased(estimate: xr.DataArray, looks: xr.Variable, equal_power: bool) -> xr.DataArray:
    if estimate.chunks is None:
        looks = looks.compute()
    elif looks.ndim:
        looks = looks.chunk({dim: estimate.chunksizes[dim] for dim in looks.dims})
    corrected = xr.apply_ufunc(
        partial(debiased, equal_power=equal_power),
        estimate.variable,
        looks,
        dask="parallelized",
        output_dtypes=[np.float32],
    )
    return estimate.copy(data=corrected.data)


def _looks(scene: Scene, group: Group, given: Any) -> xr.Variable:
    if _is_number(given) and 1 < given < np.inf:
        return xr.Variable((), float(given))
    if isinstance(given, xr.DataArray) and given.sizes.items() <= group.sizes.items():
        return given.variable
    if given is not None:
        raise NlxrError(
            "looks= must be a number above 1, or a DataArray on the image's grid: give the looks "
            "that were averaged into each pixel."
        )
    found = [
        variable
        for name, variable in scene.dataset.variables.items()
        if variable.attrs.get("nlxr_diagnostic", name) == "enl"
    ]
    if len(found) > 1:
        own = (group.name, "+".join(group.channels))
        found = [variable for variable in found if variable.attrs.get("nlxr_group") in own]
    if not found:
        raise NlxrError(
            f"Debiasing the coherence of {group.name!r} needs its looks, and it has no enl: "
            "filter with diagnostics=True (--diagnostics), or in Python give looks=."
        )
    pooled = _was_pooled({**group.source[group.like].attrs, **scene.dataset.attrs})
    return found[0].clip(min=_FEWEST_POOLED if pooled else _FEWEST_ENL)


def _was_pooled(attrs: Mapping[Any, Any]) -> bool:
    """NL-SAR's presets pool. The published rule does not, and nor did release 0.1."""
    return (
        attrs.get("nlxr_method") == "nlsar"
        and not str(attrs.get("nlxr_version")).startswith("0.1.")
        and not re.search(r'"aggregation": ?"select"', str(attrs.get("nlxr_parameters")))
    )


def _coherence_as(name: str, scene: Scene, **choices: Any) -> Maps:
    maps = _coherence(scene, **choices)
    return {key.replace("coherence", name, 1): array for key, array in maps.items()}


_decomposed = partial(_plain, polarimetry.h_a_alpha)
_BY_NAME: dict[str, Callable[[Scene], Maps]] = {
    "db": partial(_plain, _decibels),
    "span": partial(_plain, polarimetry.span),
    "pauli": partial(_plain, polarimetry.pauli),
    **dict.fromkeys(("entropy", "anisotropy", "alpha", "h_a_alpha"), _decomposed),
    "c3": partial(matrices.in_basis, basis="lexicographic"),
    "t3": partial(matrices.in_basis, basis="pauli"),
    "phase": partial(_plain, interferometry.phase),
    "coherence": _coherence,
    "coherence_equal": partial(_coherence_as, "coherence_equal", equal_power=True),
    "coherence_debiased": partial(_coherence_as, "coherence_debiased", debias=True),
}
NAMES = tuple(_BY_NAME)


def check_names(names: str | Iterable[str]) -> list[str]:
    """The names in lower case, each once. Refuses an unknown one."""
    asked = [str(name) for name in ([names] if isinstance(names, str) else names)]
    for name in asked:
        if name.lower() not in NAMES:
            raise NlxrError(f"Unknown product {name!r}. {suggestion(name, NAMES)}")
    return list(dict.fromkeys(name.lower() for name in asked))


def derive(data: Image, names: str | Iterable[str], /, **options: Any) -> xr.Dataset:
    """Products by the names that `--product` and pipeline files use, in one Dataset.

    Parameters
    ----------
    names
        One or more of db, span, pauli, entropy, anisotropy, alpha, h_a_alpha, c3, t3, phase,
        coherence, coherence_equal and coherence_debiased.

    Examples
    --------
    >>> quad = nlxr.simulate(64, modality="polsar", looks=9)
    >>> list(quad.nlsar.derive(["span", "entropy"]))
    ['span', 'entropy']
    """
    asked = check_names(names)
    scene = read_scene(data, options)
    made = {make: make(scene) for make in dict.fromkeys(_BY_NAME[name] for name in asked)}
    maps: dict[str, xr.DataArray] = {}
    for name in asked:
        found = made[_BY_NAME[name]]
        if name in ("entropy", "anisotropy", "alpha"):
            found = {key: array for key, array in found.items() if key.startswith(name)}
        maps |= found if name in ("c3", "t3") else _marked(found)
    return _traced(xr.Dataset(maps), data)
