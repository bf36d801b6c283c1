"""`nlxr info`."""

import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nlxr.cli import flags
from nlxr.cli.console import counted, show_rows, size
from nlxr.errors import NlxrWarning

if TYPE_CHECKING:
    import xarray as xr

    from nlxr.scene.group import Scene


@flags.taking("variables", "channels", "joint", "dims")
def info(
    inputs: Annotated[list[str], flags.paths("INPUT...", "The files of one scene.")],
    measure: Annotated[
        bool, typer.Option(help="Measure the speckle on a sample of the scene.")
    ] = True,
    group: flags.Group = None,
    storage_option: flags.Storage = None,
    **given: Any,
) -> None:
    """Describe a scene: what it holds, where it lies, and how it would be filtered."""
    from nlxr.filtering.estimation import estimate_noise
    from nlxr.filtering.examination import settled
    from nlxr.filtering.options import Options
    from nlxr.geo.reading import shape_of
    from nlxr.io.storage.retries import retried
    from nlxr.jobs.request import open_windowed
    from nlxr.scene.dimensions import spatial_dims
    from nlxr.scene.group import Scene
    from nlxr.scene.recognition.recognise import recognise

    options = Options.parse(flags.scene_options(given))
    ds = open_windowed(inputs, **flags.opening(given, group, storage_option))
    if _holds_only_products(ds) and not options.variables:
        dims = spatial_dims(ds, options.dims)
        show_rows(list(_labels(ds, Scene(dims, shape_of(ds, dims), (), (), ds, {}))))
        return
    scene = recognise(ds, options)
    filtered = any("nlxr_method" in each.attrs for each in (ds, *ds.values()))
    speckle = []
    try:
        if measure:
            with warnings.catch_warnings():
                if filtered:
                    warnings.filterwarnings("error", ".*with speckle left in it", NlxrWarning)
                model = retried(lambda: estimate_noise(scene, options))
            scene = settled(scene, model, options)
            speckle = [("Speckle", f"{noise.name}: {noise.describe()}") for noise in model.groups]
    except NlxrWarning:
        if not filtered:
            raise
        speckle = [("Speckle", "none left to measure")]
    finally:
        show_rows([*_labels(ds, scene), *speckle])


def _holds_only_products(ds: "xr.Dataset") -> bool:
    return all("nlxr_diagnostic" in image.attrs for image in ds.values() if image.ndim > 1)


def _labels(ds: "xr.Dataset", scene: "Scene") -> Iterator[tuple[str, object]]:
    shape, *groups = scene.describe()
    yield "Format", ds.encoding.get("nlxr_format", "unknown")
    yield "Size", f"{shape.rstrip('.')}, {size(ds.nbytes)}"
    types: dict[str, list[str]] = {}
    for name, variable in ds.data_vars.items():
        types.setdefault(variable.dtype.name, []).append(str(name))
    yield "Variables", "; ".join(f"{', '.join(names)} ({dtype})" for dtype, names in types.items())
    for dim, length in ds.sizes.items():
        if dim not in scene.dims and dim in ds.coords and ds[dim].dtype.kind == "M":
            first, last = (str(time)[:10] for time in ds[dim].values[[0, -1]])
            yield "Dates", f"{length}, from {first} to {last}"
    yield "Location", _location(ds, scene)
    if footprint := _footprint(ds, scene):
        yield "Footprint", f"{footprint} (west, south, east, north)"
    for sentence in groups:
        label, _, rest = sentence.rstrip(".").partition(": ")
        yield (label, rest) if label == "Left unchanged" else ("Filtered as", sentence.rstrip("."))
    if "nlxr_method" in ds.attrs:
        yield "Made by", f"nlxr {ds.attrs.get('nlxr_version')}, method {ds.attrs['nlxr_method']}"


def _footprint(ds: "xr.Dataset", scene: "Scene") -> str | None:
    from nlxr.geo.footprint import footprint, is_on_earth
    from nlxr.geo.reading import grid_of
    from nlxr.io.areas import as_text

    place = grid_of(ds, scene.dims)
    return as_text(footprint(place, scene.shape)) if is_on_earth(place) else None


def _location(ds: "xr.Dataset", scene: "Scene") -> str:
    from nlxr.geo.reading import grid_of

    place = grid_of(ds, scene.dims)
    parts = []
    if place.crs:
        import pyproj

        crs = pyproj.CRS.from_wkt(place.crs)
        authority = crs.to_authority()
        parts.append(crs.name + (f" ({':'.join(authority)})" if authority else ""))
    if place.transform:
        left, across, _, top, _, down = place.transform.to_gdal()
        parts.append(f"pixels of {abs(across):.6g} x {abs(down):.6g} from ({left:.9g}, {top:.9g})")
    if place.gcps:
        parts.append(counted(len(place.gcps), "ground control point"))
    if place.rpcs:
        parts.append("RPCs")
    return ", ".join(parts) or "no map grid or ground control points"
