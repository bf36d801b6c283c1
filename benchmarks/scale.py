"""Time, memory and scaling of jobs from file to file. Exits with 1 if a target is missed.

    python benchmarks/scale.py                        # all but the full scene: about 10 minutes
    python benchmarks/scale.py --cases full           # 25,000 x 17,000, VV + VH: about 10 more
    python benchmarks/scale.py --cases dualpol polsar --side 8192
    python benchmarks/scale.py --quick                # only shows that the cases run

Every case gets fresh processes, whose kernels are loaded before the clock starts. A job's time
covers opening, noise estimation, filtering, checking and flushing. Linux and macOS only.
"""

import argparse
import importlib
import math
import resource
import shutil
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from pathlib import Path

import dask.array
import numpy as np
import rasterio
import speed
import xarray as xr

import nlxr
from nlxr.filtering.plan import make_plan
from nlxr.io.writers.checksums import Checksum
from nlxr.jobs.cluster.distributed import local_processes
from nlxr.jobs.receipts import Receipt
from nlxr.jobs.tiles import TileFilter
from nlxr.tiling.blocks import read_power
from nlxr.tiling.windows import TILE, Window

GIB = 2**30
OVER_THE_FILTER = {"zarr": 1.2, "tif": 1.3, "nc": 1.3}
MEMORY_LIMITS = {"intensity": 1, "dualpol": 1, "polsar": 2}
THREADS_FED = 2000
FULL_SCENE = (25_000, 17_000)
CASES = ["dualpol", "polsar", "scheduler", "empty", "estimates", "bands", "workers", "to_zarr"]


def peak_bytes():
    status = Path("/proc/self/status")
    if status.exists():
        # Unlike getrusage, this does not include the parent's peak from before the fork.
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def apart(function, *arguments, **keywords):
    """In a fresh process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments, **keywords).result()


def write_scene(path, shape, modality, columns=None, fill=np.nan):
    """One simulated patch, repeated: simulating every pixel would outlast the filtering.

    With `columns`, only that many on the left have data.
    """
    patch = nlxr.simulate([min(side, TILE) for side in shape], modality=modality).compute()
    scene = nlxr.simulate(shape, modality=modality)
    for name, image in scene.data_vars.items():
        values = patch[name].values

        def repeat(block_info=None, values=values):
            (top, bottom), (left, right) = block_info[None]["array-location"]
            block = values[: bottom - top, : right - left].copy()
            block[:, max((columns or right) - left, 0) :] = fill
            return block

        meta = np.empty((0, 0), values.dtype)
        image.variable.data = dask.array.map_blocks(repeat, chunks=image.chunks, meta=meta)
    nlxr.write(scene, path)


def filter_seconds_per_pixel(plan, path):
    """The method alone, on one tile with its halo that is already in memory as linear power."""
    ds, run = nlxr.open(path, chunks=None), plan.filters[0]
    side = min(TILE, *plan.shape)
    window = Window((), slice(0, side), slice(0, side))
    (planes,) = read_power(run.group.bound(ds.variables), [window])
    halo = run.joint.halo
    block = np.pad(planes, [(0, 0), (halo, halo), (halo, halo)], "symmetric")
    times = []
    for _ in range(3):
        start = time.perf_counter()
        run.joint(block)
        times.append(time.perf_counter() - start)
    return np.median(times) / side**2


def warm(plan, path):
    for module in ("zarr", "nlxr.jobs.workshop", "nlxr.io.writers.pyramid"):
        importlib.import_module(module)
    plan.filter_window(nlxr.open(path, chunks=None), slice(0, 256), slice(0, 256), {})


def remove(output):
    shutil.rmtree(output) if output.is_dir() else output.unlink()


def stored_bytes(output):
    return sum(file.stat().st_size for file in [output, *output.rglob("*")] if file.is_file())


def measured_job(path, output, **keywords):
    """On one thread: its report, CPU time and peak memory, and the CPU time of each tile."""
    corner, marks = {"y": slice(0, 128), "x": slice(0, 128)}, []
    nlxr.denoise_file(path, output, window=corner, workers=1, method=keywords.get("method"))
    remove(output)
    start = time.process_time()
    report = nlxr.denoise_file(
        path, output, workers=1, progress=lambda *_: marks.append(time.process_time()), **keywords
    )
    return report, time.process_time() - start, peak_bytes(), np.diff(marks)


def convert_bands(path, output, count):
    values = np.random.default_rng(0).gamma(4, 0.25, (count, 64, 64)).astype(np.float32)
    nlxr.write(xr.DataArray(values[:1], dims=("band", "y", "x"), name="VV"), path)
    before = peak_bytes()
    nlxr.write(xr.DataArray(values, dims=("band", "y", "x"), name="VV"), path, overwrite=True)
    nlxr.write(nlxr.open(path), output)
    return (peak_bytes() - before) / count


def skip_the_filter():
    """A worker then stores a token chunk for each tile. The client does all that it always does."""

    def store(self, number, window, source):
        (key,) = self.store.keys(window)
        (file := self.store.location / key).parent.make_folder()
        file.local.write_bytes(b"token")
        self.receipts.add(Receipt(number, "0" * 24, Checksum.of(key, [b"token"])))

    TileFilter.__call__ = store


class Bench:
    def __init__(self, folder, arguments):
        self.folder, self.arguments, self.missed = folder, arguments, []
        self.shape = (arguments.side,) * 2

    def scene(self, modality, shape, *partly):
        name = "-".join(map(str, (modality, *shape, *partly)))
        path = self.folder / f"{name}.{self.arguments.input}"
        if not path.exists():
            apart(write_scene, path, shape, modality, *partly)
        return path

    @contextmanager
    def workers(self, count, path):
        plan = make_plan(nlxr.open(path, chunks=None))
        warm(plan, path)
        with local_processes(count) as engine:
            engine.client.run(warm, plan, path)
            yield engine.client, plan

    def job(self, client, path, output):
        target, start = self.folder / f"out.{output}", time.perf_counter()
        nlxr.denoise_file(path, target, scheduler=client, progress=False)
        seconds = time.perf_counter() - start
        remove(target)
        return seconds

    def show(self, label, value, unit="", *, most=None, least=None):
        bounds = [f"at least {least}"] * (least is not None)
        bounds += [f"at most {most}"] * (most is not None)
        met = (most is None or value <= most) and (least is None or value >= least)
        verdict = f"{', '.join(bounds)}: {'met' if met else 'MISSED'}" if bounds else ""
        self.missed += [] if met else [label]
        print(f"{label:<64}{value:>10.4g} {unit:<6} {verdict}", flush=True)

    def file_to_file(self, modality, shape, outputs):
        """Returns the core-seconds for a pixel, with the first kind of output."""
        path, count = self.scene(modality, shape), self.arguments.workers
        label, rates = f"{modality} {shape[0]}x{shape[1]}", []
        with self.workers(count, path) as (client, plan):

            def own():
                # On all the workers at once, since they share caches and memory in a job too.
                return sum(client.run(filter_seconds_per_pixel, plan, path).values()) / count

            before = own()
            for output in outputs:
                seconds = self.job(client, path, output)
                rates.append(seconds * count / math.prod(shape))
                self.show(f"{label} to .{output}: {count} workers", seconds, "s")
            peak = max(client.run(peak_bytes).values()) / GIB
            alone = (before + own()) / 2
        self.show(f"{label}: the filter's own time", alone * 1e6, "s/Mpx")
        for output, rate in zip(outputs, rates, strict=True):
            most = OVER_THE_FILTER[output]
            self.show(f"{label} to .{output}: over the filter's own", rate / alone, most=most)
        self.show(f"{label}: peak per worker", peak, "GiB", most=MEMORY_LIMITS[modality])
        return rates[0]

    def case_dualpol(self):
        self.file_to_file("dualpol", self.shape, self.arguments.outputs)

    def case_polsar(self):
        self.file_to_file("polsar", self.shape, self.arguments.outputs)

    def case_full(self):
        shape = (1100, 700) if self.arguments.quick else FULL_SCENE
        rate = self.file_to_file("dualpol", shape, self.arguments.outputs[:1])
        unit = speed.yardstick()
        self.show("the yardstick", unit, "s")
        self.show("full scene: yardsticks for 1024 x 1024", rate * TILE**2 / unit, most=0.35)
        self.show("full scene: core-hours", rate * math.prod(shape) / 3600)

    def case_scheduler(self):
        """The client and the scheduler share this process, and both count, to the job's very end.

        Tiles and tasks are those of a large cluster, but its two workers skip the pixels.
        """
        sample = self.scene("intensity", (min(self.arguments.side, TILE),) * 2)
        plan = make_plan(nlxr.open(sample, chunks=None))
        tile_seconds = filter_seconds_per_pixel(plan, sample) * TILE**2
        costs, marks = [], []

        def mark(done, total):
            marks.extend([] if marks else [time.process_time()])

        threads = self.arguments.threads
        with local_processes(2) as engine:
            # Tasks are then as long, and as many are under way, as with so many threads.
            engine.client.nthreads = lambda: {"all": threads}
            engine.client.run(skip_the_filter)
            for tiles in (self.arguments.tiles // 4, self.arguments.tiles):
                path, side = self.folder / f"{tiles}.tif", (math.isqrt(tiles - 1) + 1) * TILE
                blocks = {"tiled": True, "blockxsize": TILE, "blockysize": TILE, "sparse_ok": True}
                place = {"crs": 32631, "transform": rasterio.Affine(10, 0, 0, 0, -10, 0)}
                size = {"height": side, "width": side, "count": 1, "dtype": "float32"}
                with rasterio.open(path, "w", "GTiff", **size, **blocks, **place) as file:
                    file.descriptions = ["VV"]
                output = self.folder / "many.zarr"
                marks.clear()
                report = nlxr.denoise_file(
                    path, output, scheduler=engine.client, noise=plan.noise, progress=mark
                )
                costs.append((time.process_time() - marks[0]) / report.tiles)
                remove(output)
                self.show(f"{report.tiles:,} tiles: client and scheduler", costs[-1] * 1e3, "ms")
        self.show("cost per tile, the larger job over the smaller", costs[1] / costs[0], most=1.1)
        self.show("one-channel threads that they can feed", tile_seconds / costs[1], least=threads)

    def case_empty(self):
        """One tile with data, then a row of empty ones, marked as NaN or by zeros."""
        side = min(self.arguments.side, TILE)
        for fill, suffix in ((np.nan, "zarr"), (0, "tif"), (np.nan, "nc")):
            sizes = []
            for count in (1, 8):
                path = self.scene("dualpol", (side, count * side), side, fill)
                output = self.folder / f"out.{suffix}"
                *_, tiles = apart(measured_job, path, output, tile=side)
                sizes.append(stored_bytes(output))
                remove(output)
            label = f"empty tiles of {fill} to .{suffix}"
            self.show(f"{label}: time over a full one's", np.median(tiles) / tiles[0], most=0.1)
            self.show(f"{label}: room that 7 add to a full one", sizes[1] / sizes[0] - 1, most=0.1)

    def case_estimates(self):
        side = self.arguments.side * 3 // 4
        trials = {
            "a full scene to .zarr": (("intensity", (side, side)), "zarr", {}),
            "a swath of 15% to .tif": (("dualpol", (side, 2 * side), side * 3 // 10), "tif", {}),
            "3 x 3, boxcar, to .tif": (("polsar", self.shape), "tif", {"method": "boxcar"}),
        }
        for label, (scene, suffix, options) in trials.items():
            path, output = self.scene(*scene), self.folder / f"out.{suffix}"
            told, *_ = apart(measured_job, path, output, dry_run=True, **options)
            _, seconds, peak, _ = apart(measured_job, path, output, **options)
            remove(output)
            ratios = (
                told.core_hours * 3600 / seconds,
                (told.process_bytes + told.thread_bytes) / peak,
            )
            for what, ratio in zip(("time", "memory"), ratios, strict=True):
                self.show(f"dry run of {label}: {what} over the job's", ratio, least=0.67, most=1.5)

    def case_bands(self):
        count = 100 if self.arguments.quick else 1000
        each = apart(convert_bands, self.folder / "bands.tif", self.folder / "copy.tif", count)
        self.show(
            f"{count} bands of 16 KiB to GeoTIFF: memory a band", each / 1024, "KiB", most=200
        )

    def case_workers(self):
        path, seconds = self.scene("intensity", self.shape), []
        for count in (1, 2):
            with self.workers(count, path) as (client, _):
                seconds.append(self.job(client, path, "zarr"))
        self.show("two worker processes over one", seconds[0] / seconds[1], least=1.8)

    def case_to_zarr(self):
        for modality in ("dualpol", "polsar"):
            path, output = self.scene(modality, self.shape), self.folder / "lazy.zarr"
            with self.workers(self.arguments.workers, path) as (client, _):
                result = nlxr.open(path).nlsar.denoise()
                client.compute(result.to_zarr(output, compute=False, consolidated=False)).result()
                peak = max(client.run(peak_bytes).values()) / GIB
            remove(output)
            label = f"{modality}, denoise().to_zarr(): peak per worker"
            self.show(label, peak, "GiB", most=MEMORY_LIMITS[modality])


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    kinds = list(OVER_THE_FILTER)
    parser.add_argument("--cases", nargs="+", choices=[*CASES, "full"], default=CASES)
    parser.add_argument("--side", type=int, default=4096, help="of most scenes")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--tiles", type=int, default=100_000, help="for the scheduler")
    parser.add_argument("--threads", type=int, default=THREADS_FED, help="for the scheduler")
    parser.add_argument("--input", choices=kinds, default="tif")
    parser.add_argument("--outputs", nargs="+", choices=kinds, default=["zarr", "tif"])
    parser.add_argument("--folder", help="for the scenes; the full case needs about 12 GiB")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, which miss targets")
    arguments = parser.parse_args()
    if arguments.quick:
        arguments.side, arguments.tiles, arguments.threads = 512, 1000, 20
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        bench = Bench(Path(folder), arguments)
        for case in arguments.cases:
            getattr(bench, f"case_{case}")()
        bench.show("peak of the client and scheduler", peak_bytes() / GIB, "GiB")
    return 1 if bench.missed and not arguments.quick else 0


if __name__ == "__main__":
    sys.exit(main())
