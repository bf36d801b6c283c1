"""`.nlsar` on Dataset and DataArray."""

import inspect
import textwrap
from collections.abc import Callable, Collection
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import xarray as xr

from nlxr.filtering import api
from nlxr.plotting import pictures
from nlxr.products import api as products
from nlxr.products import averaging, matrices, offsets
from nlxr.products.changes.api import changes
from nlxr.products.maps import READING
from nlxr.scene.recognition.recognise import recognise

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_, *_OPTIONS = inspect.signature(api.denoise).parameters.values()
_READING = [option for option in _OPTIONS if option.name in READING]


def _method(
    function: Callable[Concatenate[Any, Arguments], Result],
    options: Collection[inspect.Parameter] = (),
) -> Callable[Concatenate["Accessor", Arguments], Result]:
    """`function` as a method. Help and completion show `options` in place of its `**options`."""

    @wraps(function)
    def method(self: "Accessor", /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        return function(self._obj, *args, **kwargs)

    if options:
        signature = inspect.signature(function)
        *own, _ = signature.parameters.values()
        method.__signature__ = signature.replace(parameters=[*own, *options])  # type: ignore[attr-defined]
        lines = textwrap.wrap(", ".join(option.name for option in options), 92)
        entries = "".join(f"{line.rstrip(',')}\n    As for `nlxr.denoise`.\n" for line in lines)
        section = f"Other Parameters\n----------------\n{entries}\n"
        text = inspect.getdoc(function) or ""
        method.__doc__ = text.replace("Examples\n--", f"{section}Examples\n--")
    return method


@xr.register_dataset_accessor("nlsar")
@xr.register_dataarray_accessor("nlsar")
class Accessor:
    """Despeckle this object with `denoise()`, look at it with `plot()`, or derive products.

    Printing the accessor shows what was recognised from the labels, without reading a pixel.

    Examples
    --------
    >>> nlxr.simulate(64).nlsar  # doctest: +ELLIPSIS
    <nlxr accessor>
    64 rows (y) by 64 columns (x).
    VV: detected image, intensity ...
    """

    def __init__(self, obj: xr.Dataset | xr.DataArray) -> None:
        self._obj = obj

    def __repr__(self) -> str:
        try:
            found = recognise(self._obj).describe()
        except Exception as error:  # Debuggers and notebooks show any object, unasked.
            found = (f"Not recognised without options. {error}",)
        methods = [name for name in vars(Accessor) if name[0] != "_" and name != "calibrate"]
        listing = textwrap.fill(f"Methods: {', '.join(methods)}.", 80, subsequent_indent="  ")
        return "\n".join(["<nlxr accessor>", *found, listing])

    denoise = _method(api.denoise)
    estimate_noise = _method(api.estimate_noise)
    calibrate = estimate_noise  # Its name in 0.1.
    changes = _method(changes)
    plot = _method(pictures.plot, _OPTIONS)
    covariance = _method(averaging.covariance, _READING)
    multilook = _method(averaging.multilook, _READING)
    to_c3 = _method(matrices.to_c3, _READING)
    to_t3 = _method(matrices.to_t3, _READING)
    db = _method(products.db, _READING)
    span = _method(products.span, _READING)
    pauli = _method(products.pauli, _READING)
    h_a_alpha = _method(products.h_a_alpha, _READING)
    phase = _method(products.phase, _READING)
    coherence = _method(products.coherence, _READING)
    derive = _method(products.derive, _READING)
    offsets = _method(offsets.offsets, _READING)
