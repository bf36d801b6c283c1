"""The flags that several commands share, and how their text becomes options."""

import json
import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

import typer

from nlxr import methods
from nlxr.errors import NlxrError
from nlxr.methods.base import PresetName
from nlxr.products.api import NAMES

Command = TypeVar("Command", bound=Callable[..., None])

# The headings of --help, in order.
HEADINGS = FILTER, NOISE, READING, OUTPUT, RUNNING = (
    "Filter",
    "Noise",
    "Reading the input",
    "Output",
    "Running",
)


def flag(help: str, metavar: str | None = None, *names: str, under: str | None = None) -> Any:
    return typer.Option(
        *names, help=help, metavar=metavar, show_default=False, rich_help_panel=under
    )


def paths(metavar: str, help: str) -> Any:
    # Text, not Path, which would spoil the two slashes of a URL.
    return typer.Argument(metavar=metavar, help=help, show_default=False)


Text = str | None
Texts = list[str] | None
BOX = "TOP:BOTTOM,LEFT:RIGHT"

_filter, _noise, _reading, _output, _running = (partial(flag, under=name) for name in HEADINGS)
PRESETS, METHODS, PRODUCTS = map(", ".join, (get_args(PresetName), methods.METHODS, NAMES))

# The flag for each option of `nlxr.denoise`.
OPTIONS = {
    "preset": Annotated[
        Text, _filter(f"Trade time for accuracy: {PRESETS}. Default: balanced.", "NAME")
    ],
    "method": Annotated[Text, _filter(f"The filter: {METHODS}. Default: nlsar.", "NAME")],
    "temporal": Annotated[
        bool, _filter("Filter the dates of a stack together.", None, "--temporal")
    ],
    "history": Annotated[
        int | None, _filter("Filter each date with only the N dates before it.", "N")
    ],
    "diagnostics": Annotated[
        bool,
        _output(
            "Add the looks of each result (enl), and what the method chose.", None, "--diagnostics"
        ),
    ],
    "noise": Annotated[
        Text, _noise("Use a model that `nlxr noise` saved, and measure nothing.", "MODEL")
    ],
    "looks": Annotated[
        Text,
        _noise("The number of looks, or a variable that holds it. Default: measured.", "N|NAME"),
    ],
    "noise_floor": Annotated[
        Text,
        _noise(
            "The thermal noise that was subtracted, in linear power: one number, one for each "
            "channel (VV=0.002,VH=0.003), or a variable. 0 means none. Default: measured.",
            "POWER|NAME",
        ),
    ],
    "correlation": Annotated[
        Text,
        _noise("The speckle's correlation between neighbours. Default: measured.", "DOWN[,ACROSS]"),
    ],
    "region": Annotated[Text, _noise("Measure the noise only in these rows and columns.", BOX)],
    "domain": Annotated[
        Text,
        _reading("What the values are: intensity, amplitude or db. Default: inferred.", "NAME"),
    ],
    "variables": Annotated[Text, _reading("The variables or bands to use.", "NAME,...")],
    "channels": Annotated[
        Text, _reading("A dimension, or variables, to filter together.", "NAME,...")
    ],
    "joint": Annotated[
        bool, _reading("Filter polarisations together.", None, "--joint/--no-joint")
    ],
    "dims": Annotated[Text, _reading("The names of the two spatial dimensions.", "ROWS,COLUMNS")],
    "interferogram": Annotated[
        Text,
        _reading(
            "The variable that holds an interferogram or wrapped phase; or true or false, to say "
            "whether there is one.",
            "NAME",
        ),
    ],
    "mask": Annotated[
        Text, _reading("A variable that is non-zero where pixels are missing.", "NAME")
    ],
    "nodata": Annotated[float | None, _reading("The value of missing pixels.", "VALUE")],
    "reference_phase": Annotated[
        Text,
        _reading("A variable with a known interferometric phase, or one per date.", "NAME,..."),
    ],
}
# The flag for each keyword of `nlxr.open` that every command on a scene takes.
OPENING = {
    "radiometry": Annotated[
        Text, _reading("Calibrate a Sentinel-1 product: sigma0, beta0 or gamma0.", "NAME")
    ],
    "thermal_noise": Annotated[
        Text, _reading("What --radiometry does with thermal noise. Default: remove.", "remove|keep")
    ],
    "bbox": Annotated[
        Text, _reading("Read only this area, in degrees of longitude and latitude.", "W,S,E,N")
    ],
    "patch_url": Annotated[
        Text, _reading("A function that signs the URLs of STAC assets.", "MODULE:FUNCTION")
    ],
}
# Other flags are None unless given.
_DEFAULTS = {"joint": True, "temporal": False, "diagnostics": False}

Group = Annotated[
    Text,
    _reading("The part to open: a NISAR frequency, a swath, or a Zarr or NetCDF group.", "NAME"),
]
Window = Annotated[Text, _reading("Read only these rows and columns.", BOX)]
Storage = Annotated[
    Texts,
    _reading("An fsspec option for URLs, such as anon=true.", "KEY=VALUE", "--storage-option"),
]
Format = Annotated[
    Text,
    _output(
        "zarr, geotiff, netcdf, dimap, rat or polsarpro; or pauli_rgb or h_alpha_rgb for a colour "
        "GeoTIFF. By default the output's suffix decides.",
        "NAME",
    ),
]
ZarrFormat = Annotated[int, _output("The version of Zarr to write.", "2|3")]
Products = Annotated[Texts, _output(f"Add a product: {PRODUCTS}.", "NAME", "--product")]
ProductsOnly = Annotated[bool, _output("Write the products alone.", None, "--products-only")]
Overwrite = Annotated[bool, _output("Replace an existing output.", None, "--overwrite")]
Workers = Annotated[
    int | None,
    _running("How many threads or processes to use here. Default: one for each core.", "N"),
]
Scheduler = Annotated[
    Text,
    _running(
        "Where to run: 'processes', a Dask scheduler's address or file, or a cluster's .toml "
        "file. Default: threads on this machine.",
        "WHERE",
    ),
]
Tile = Annotated[int | None, _running("The side of a tile and of a Zarr chunk.", "PIXELS")]
DryRun = Annotated[
    bool,
    _running("Estimate the tiles, memory, size and time, and write nothing.", None, "--dry-run"),
]
Quiet = Annotated[bool, _running("Show only warnings and errors.", None, "--quiet", "-q")]


def taking(*options: str) -> Callable[[Command], Command]:
    """Give a command the flags of these `OPTIONS` and of `OPENING`, in its last, `**given`."""
    annotations = {name: OPTIONS[name] for name in options} | OPENING

    def add(command: Command) -> Command:
        *own, _ = signature(command).parameters.values()
        shared = [
            Parameter(name, Parameter.KEYWORD_ONLY, default=_DEFAULTS.get(name), annotation=kind)
            for name, kind in annotations.items()
        ]
        own = [parameter.replace(kind=Parameter.KEYWORD_ONLY) for parameter in own]
        command.__signature__ = Signature([*shared, *own])  # type: ignore[attr-defined]
        return command

    return add


def taking_all_but(*left_out: str) -> Callable[[Command], Command]:
    return taking(*(name for name in OPTIONS if name not in left_out))


def split_output(given: Sequence[str], what: str) -> tuple[list[str], str]:
    if len(given) < 2:
        raise NlxrError(f"Only {given[0]} is given: name one or more inputs, then {what}.")
    return list(given[:-1]), given[-1]


def free_path(
    name: str, what: str, overwrite: bool, is_one: Callable[[str], bool] = lambda path: True
) -> Path:
    """Where to save `what`, a small local file. Ask before the work, which may take minutes."""
    path = os.path.expanduser(name)
    if "://" in name or os.path.isdir(path):
        raise NlxrError(f"Cannot save {what} to {name}: give the path of a local file.")
    # With the output's name forgotten, the last argument is an input.
    if os.path.exists(path) and not is_one(path):
        raise NlxrError(
            f"{name} exists and is not {what}, so it is never replaced: end the command with a "
            "new name."
        )
    if os.path.exists(path) and not overwrite:
        raise NlxrError(f"{name} exists: choose another name, or replace it with --overwrite.")
    return Path(path)


def names(text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",")]


def products(given: Sequence[str] | None) -> list[str]:
    return [name for text in given or () for name in names(text) or ()]


def value(text: str) -> Any:
    """A number, a truth value, a list of them with commas between, or else the text itself."""
    for candidate in (text, text.lower(), f"[{text}]"):
        try:
            return json.loads(candidate) if text else text
        except (ValueError, RecursionError):
            continue
    return text


def pairs(given: Sequence[str] | None, flag: str) -> dict[str, Any]:
    found = {}
    for text in given or ():
        key, equals, rest = text.partition("=")
        if not key or not equals:
            shown = flag if flag == "--storage-option" else f"{flag} {text!r}"  # It may be a key.
            raise NlxrError(f"{shown} is not valid: write it as NAME=VALUE.")
        found[key.strip()] = value(rest)
    return found


def box(text: str, flag: str) -> tuple[slice, slice]:
    try:
        rows, columns = (part.split(":") for part in text.split(","))
        return _span(*rows), _span(*columns)
    except (TypeError, ValueError):
        raise NlxrError(
            f"{flag} {text!r} is not valid: give rows, then columns, as in 0:512,100:612."
        ) from None


def _span(start: str, stop: str) -> slice:
    return slice(*(int(end) if end.strip() else None for end in (start, stop)))


def _by_channel(text: str) -> Any:
    if "=" in text:
        return pairs(text.split(","), "The list")
    try:
        return float(text)
    except ValueError:
        return value(text)


def opening(
    given: Mapping[str, Any], group: Text, storage_option: Texts, window: Text = None
) -> dict[str, Any]:
    """Keywords for `nlxr.open`."""
    found = {name: given[name] for name in OPENING if given[name] is not None}
    if "bbox" in found:
        try:
            found["bbox"] = [float(part) for part in found["bbox"].split(",")]
        except ValueError:
            raise NlxrError(
                f"--bbox {found['bbox']!r} is not valid: give west, south, east and north, as in "
                "12.4,41.8,12.6,42.0."
            ) from None
    if window is not None:
        found["window"] = box(window, "--window")
    return {**found, "group": group, "storage_options": pairs(storage_option, "--storage-option")}


def beside(opening: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `opening` that also hold for a filtered scene or a reference."""
    return {name: opening.get(name) for name in ("bbox", "storage_options")}


def scene_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """Keywords for `Options.parse`, from the flags that were given, except --region."""
    parsers: dict[str, Callable[[str], Any]] = {
        "correlation": value,
        "looks": _by_channel,
        "noise_floor": _by_channel,
        "interferogram": lambda text: {"true": True, "false": False}.get(text.lower(), text),
        "variables": names,
        "channels": names,
        "dims": names,
        "reference_phase": lambda text: names(text) if "," in text else text,
    }
    return {
        name: parsers[name](text) if name in parsers else text
        for name, text in given.items()
        if text is not None and name != "region" and name not in OPENING
    }


def with_region(
    given: Mapping[str, Any],
    inputs: Sequence[str],
    parameters: Mapping[str, Any] | None = None,
    **opening: Any,
) -> dict[str, Any]:
    """`scene_options`, the method's `parameters`, and --region by the input's dimensions."""
    options, region = {**scene_options(given), **(parameters or {})}, given["region"]
    if region is None:
        return options
    from nlxr.filtering.options import Options
    from nlxr.jobs.request import open_windowed
    from nlxr.scene.recognition.recognise import recognise

    spans = box(region, "--region")
    dims = recognise(open_windowed(inputs, **opening), Options.parse(options)).dims
    return {**options, "region": dict(zip(dims, spans, strict=True))}
