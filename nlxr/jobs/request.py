"""A scene and what is to be done to it, before any output is touched."""

import os
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from nlxr.errors import NlxrError
from nlxr.filtering.dates import date_axis
from nlxr.filtering.estimation import sample_of
from nlxr.filtering.examination import check_model_fits
from nlxr.filtering.options import Options
from nlxr.filtering.plan import Plan, plan_scene
from nlxr.geo.labelling import without_frame
from nlxr.geo.reading import grid_of
from nlxr.io.access.additions import without_additions
from nlxr.io.areas import Area
from nlxr.io.opening import Source as Input
from nlxr.io.opening import listed, open_scene, source_locations
from nlxr.io.readers import Radiometry
from nlxr.io.stac.scene import CATALOGUE
from nlxr.io.storage.location import Location
from nlxr.io.storage.retries import retried
from nlxr.io.storage.signing import PatchUrl
from nlxr.io.writers.plain import plain_attrs
from nlxr.io.writers.writable import Writable, as_writable
from nlxr.io.writing import inputs_of
from nlxr.jobs.state import digest, noise_identity, pixel_digest
from nlxr.jobs.tiles import tile_shape
from nlxr.noise.laws import LawModel
from nlxr.noise.model import NoiseModel
from nlxr.products.adding import checked_products, with_products
from nlxr.scene.labels import origin
from nlxr.scene.layers import as_dataset
from nlxr.scene.recognition.recognise import recognise
from nlxr.tiling.windows import Region, Tiling, shifted, with_halo, with_history

Source = Input | Iterable[Input] | xr.Dataset | xr.DataArray
MIN_TILE, MAX_TILE = 16, 8192


def open_windowed(
    source: Any,
    group: str | None = None,
    storage_options: Mapping[str, Any] | None = None,
    **opening: Any,
) -> xr.Dataset:
    """A Dataset that reads just the windows asked of it."""
    opening |= {"group": group, "storage_options": storage_options}
    return retried(lambda: open_scene(source, chunks=None, **opening))


class Request:
    """`scene`, `source` and all windows are those of the area, if one is asked for."""

    def __init__(
        self,
        source: Source,
        options: Options,
        products: Iterable[str] = (),
        tile: int | None = None,
        group: str | None = None,
        storage_options: Mapping[str, Any] | None = None,
        products_only: bool = False,
        *,
        bbox: Any = None,
        window: Any = None,
        patch_url: PatchUrl | str | None = None,
        **radiometry: str | None,
    ) -> None:
        if tile is not None and (type(tile) is not int or not MIN_TILE <= tile <= MAX_TILE):
            raise NlxrError(f"tile={tile!r} is not valid: give {MIN_TILE} to {MAX_TILE} pixels.")
        self.tile = tile
        self.products = checked_products(products, products_only)
        self.options = options.model_copy(update={"noise": options.noise_model()})
        area, self._radiometry = Area.of(bbox, window), Radiometry.of(**radiometry)
        obj: xr.Dataset | xr.DataArray
        if isinstance(source, xr.Dataset | xr.DataArray):
            if self._radiometry:
                raise NlxrError("radiometry= reads a product's tables: give it to nlxr.open.")
            if patch_url is not None:
                raise NlxrError("patch_url signs the assets of STAC items: give it to nlxr.open.")
            # An object may have been changed since it was opened, so its files prove nothing.
            obj, self._files, self.inputs = source, None, inputs_of(source)
        else:
            given = listed(source)
            obj = open_windowed(given, group, storage_options, patch_url=patch_url, **radiometry)
            self._files = source_locations(obj)
            self.inputs = [os.fspath(each) for each in given if isinstance(each, str | os.PathLike)]
            self.inputs += [file.path for file in self._files]
        self._catalogue = obj.encoding.get(CATALOGUE, [])
        self.stamps: dict[str, str] = {}
        self.files_digest = self.stamp_files()
        self.scene = recognise(obj, self.options)
        self.dims = (str(self.scene.dims[0]), str(self.scene.dims[1]))
        spans = area.spans(as_dataset(obj), self.dims) if area else {}
        self._origin = {dim: span.start for dim, span in spans.items()}
        self.grid = grid_of(as_dataset(obj), self.dims)
        self.dates = date_axis(self.scene, self.options)
        # A mask or phase given as an array is cut into windows along with the images.
        self.source = self._whole = without_frame(as_dataset(obj)).assign(self.scene.extras)
        self._sizes = dict(self._whole.sizes)
        if area:
            self.scene, self.source = self.scene.cropped(spans), self._whole.isel(spans)
            self.grid = self.grid.cropped(*(self._origin[dim] for dim in self.dims))

    def stamp_files(self) -> str | None:
        """A digest of the files' sizes and times; None if they cannot show a change."""
        if not self._files:
            return None

        def stamp(location: Location) -> tuple[str, tuple[int, str] | None]:
            return str(location), retried(location.stat)

        with ThreadPoolExecutor(16) as pool:
            stamps = list(pool.map(stamp, self._files))
        telling = all(stat and stat[1] for _, stat in stamps)
        return digest([*stamps, *self._catalogue]) if telling else None

    def scene_digest(self) -> str:
        """Identifies everything about the input but its pixels."""
        variables = without_additions(self.source).variables
        labels = [
            (name, variable.compute())
            for name, variable in variables.items()
            if not set(self.dims) <= set(variable.dims)
        ]
        return digest(
            [
                [(n, v.dims, v.shape, v.dtype, plain_attrs(v.attrs)) for n, v in variables.items()],
                [v.values.tolist() for _, v in labels if v.dtype.kind in "OSTU"],
                pixel_digest(labels),
                plain_attrs(self.source.attrs),
            ]
        )

    def parameters_digest(self) -> str:
        """Identifies what was asked for. Defaults are left out, so new options change nothing."""
        defaults = type(self.options)()
        asked = {
            name: "array" if hasattr(value, "ndim") else value
            for name, value in self.options
            if name not in ("noise", "parameters")
            and (hasattr(value, "ndim") or value != getattr(defaults, name))
        }
        if self._origin:
            asked["area"] = [(self._origin[dim], self.source.sizes[dim]) for dim in self.dims]
        if self._radiometry:
            asked |= self._radiometry.model_dump()
        method = self.options.estimator().model_dump(mode="json", exclude_defaults=True)
        noise = self.options.noise and noise_identity(self.options.noise)
        return digest([asked, method, noise, self.products])

    def plan(self, noise: NoiseModel | LawModel | None = None) -> Plan:
        """Estimate the noise, unless a model is given here or in the options."""
        retried(self._reach_area)
        if given := self.options.noise_model():
            retried(lambda: check_model_fits(self.scene, given, self.options, sample_of))
        options = self.options.model_copy(update={"noise": noise}) if noise else self.options
        return replace(retried(lambda: self._planned(options)), origin=self._origin)

    def _reach_area(self) -> None:
        """Inflate a zip's images up to the area side by side; the sample would take turns."""
        if not (self._origin and any(file.suffix == ".zip" for file in self._files or ())):
            return
        images = self.source.data_vars.variables.values()
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda image: image[(0,) * image.ndim].values, images))

    def _planned(self, options: Options) -> Plan:
        return plan_scene(self.scene, options, self.dates)

    def template(self, plan: Plan) -> Writable:
        """The result with all its labels, and blank images that take no memory."""
        corner = self.source.isel({dim: slice(0, 1) for dim in self.dims}).chunk()
        small = with_products(replace(plan, extras={}).apply(corner), self.products, self.dims)
        small = small.drop_vars(self.scene.extras, errors="ignore")
        variables = {}
        for name, variable in small.variables.items():
            if set(self.dims) <= set(variable.dims) and variable.dtype.kind in "biufc":
                sizes = dict(variable.sizes)
                sizes.update(zip(self.dims, plan.shape, strict=True))
                blank = np.broadcast_to(np.zeros((), variable.dtype), tuple(sizes.values()))
                variable = xr.Variable(variable.dims, blank, variable.attrs, variable.encoding)
            elif name in self.source.variables and set(self.dims) & set(variable.dims):
                variable = self.source.variables[name]
            variables[name] = variable
        ds = xr.Dataset(variables, attrs=small.attrs).set_coords(list(small.coords))
        ds.encoding = origin(self._whole)
        return as_writable(ds, self.dims, self.grid)

    def _slices(self, plan: Plan) -> dict[str, int]:
        """How many dates, or other slices, a tile has."""
        groups = [each.group for each in plan.filters]
        steps = {str(d): 1 for d in groups[0].others if all(d in g.others for g in groups)}
        if self.dates:
            steps[str(self.dates.dim)] = self.dates.run
        return steps

    def steps(self, plan: Plan, output: Writable, threads: int) -> dict[str, int]:
        """The sides of a tile. Dates, and whatever else is filtered slice by slice, are cut too."""
        steps = self._slices(plan)
        if self.tile:
            rows, columns = (min(self.tile, size) for size in plan.shape)
        else:
            rows, columns = tile_shape(
                plan.shape,
                slices=len(Tiling(output.sizes, steps)),
                halo=plan.halo,
                pixel_bytes=output.nbytes({**steps, **dict.fromkeys(self.dims, 1)}),
                threads=threads,
                striped=self._is_striped(),
                widest=min(each.function.widest for each in plan.filters),
            )
        return {**steps, self.dims[0]: rows, self.dims[1]: columns}

    def _is_striped(self) -> bool:
        """Whether the input is in files that keep whole rows together, rather than blocks."""
        across, width = self.dims[1], self.scene.shape[1]
        return bool(self._files) and all(
            variable.encoding.get("preferred_chunks", {}).get(across, width) >= width
            for variable in self.source.data_vars.values()
        )

    def tiling(self, steps: Mapping[str, int]) -> Tiling:
        return Tiling({dim: self.source.sizes[dim] for dim in steps}, steps)

    def window(self, window: Region, halo: int) -> xr.Dataset:
        """The input that a tile needs, not yet read."""
        return self.cut(self.reach(window, halo))

    def reach(self, window: Region, halo: int) -> Region:
        """Where the input that a tile needs lies in the whole scene."""
        window = {dim: shifted(span, self._origin.get(dim, 0)) for dim, span in window.items()}
        wider = {dim: with_halo(window[dim], halo, self._sizes[dim])[0] for dim in self.dims}
        if self.dates:
            dim = str(self.dates.dim)
            wider[dim] = with_history(window[dim], self.dates.history or 0)
        return window | wider

    def cut(self, region: Region) -> xr.Dataset:
        return self._unlabelled.isel(region)

    @cached_property
    def _unlabelled(self) -> xr.Dataset:
        """The coordinates of rows and columns would be most of a task, and no tile needs them."""
        read = {layer.variable for group in self.scene.groups for layer in group.inputs}
        ds = self._whole.drop_vars(set(self.dims) - read, errors="ignore")
        ds.encoding = {}
        return ds

    @property
    def carries_pixels(self) -> bool:
        """Whether a window may hold pixels, or Dask's tasks for them, rather than files' names."""
        return self._files is None or bool(self.scene.extras)

    @property
    def is_read_by_gdal(self) -> bool:
        """Whether its blocks will fill GDAL's cache, as far as the files' names tell."""
        return any(file.suffix in (".tif", ".tiff", ".vrt", ".zip") for file in self._files or ())

    def input_bytes(self, steps: Mapping[str, int], halo: int) -> int:
        """The most that one tile reads."""
        sides = {dim: step + 2 * halo * (dim in self.dims) for dim, step in steps.items()}
        if self.dates:
            sides[str(self.dates.dim)] += self.dates.history or 0
        return self._whole.isel({dim: slice(side) for dim, side in sides.items()}).nbytes
