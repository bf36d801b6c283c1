"""What nlxr adds to the work that cannot be avoided, as ratios measured in the same run.

    python benchmarks/overheads.py            # everything
    python benchmarks/overheads.py start
    python benchmarks/overheads.py --quick    # small sizes, once each, and no verdict

threads: the CPU time of an image in memory on two threads, over that of one uncut block.
start: the time of `nlxr denoise` on a small file, over that of importing its libraries.
Exits with 1 if a target is missed.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

# Every run from GeoTIFF to GeoTIFF needs these: for labels, the file, its map, the kernels,
# the graph, the store of tiles, the options and the command line.
LIBRARIES = "xarray, rasterio, rioxarray, numba, dask.array, zarr, pydantic, typer"
# The preset, the modality and the side.
IMAGES = [
    ("balanced", "intensity", 512),
    ("balanced", "intensity", 1024),
    ("balanced", "intensity", 2048),
    ("balanced", "intensity", 4096),
    ("balanced", "polsar", 2048),
    ("best", "intensity", 1024),
    ("best", "intensity", 2048),
]


def quickest(functions, clock, repeats):
    """The least time of each. They take turns, so that a busy spell slows all alike."""
    times = [[] for _ in functions]
    for _ in range(repeats):
        for function, spent in zip(functions, times, strict=True):
            start = clock()
            function()
            spent.append(clock() - start)
    return [min(spent) for spent in times]


def on_two_threads(preset, modality, side, repeats):
    import dask

    import nlxr
    from nlxr.filtering.plan import make_plan
    from nlxr.tiling.runners import run_window

    scene = nlxr.simulate(side, modality=modality).compute()
    noise = scene.nlsar.estimate_noise()
    (only,) = make_plan(scene, preset=preset, noise=noise).filters
    function = replace(only.function, longest=side)
    group, whole = only.group.bound(scene.variables), slice(0, side)
    run_window(function, group, slice(0, 32), slice(0, 32), {})
    walls = []

    def shared():
        start = time.perf_counter()
        with dask.config.set(num_workers=2):
            scene.nlsar.denoise(preset=preset, noise=noise)
        walls.append(time.perf_counter() - start)

    one, two = quickest(
        [lambda: run_window(function, group, whole, whole, {}), shared], time.process_time, repeats
    )
    return two / one, f"halo {function.halo}, {one / min(walls):.2f} times as fast"


def threads(quick):
    for preset, modality, side in [("fast", "intensity", 1024)] if quick else IMAGES:
        ratio, note = on_two_threads(preset, modality, side, 1 if quick or side > 2048 else 3)
        yield f"{preset}, {modality}, {side} on two threads", ratio, 1.15, note


def start(quick):
    import nlxr

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        nlxr.write(nlxr.simulate(300, looks=4, correlation=0.4), folder / "in.tif")
        environment = dict(os.environ)
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
        if not quick:
            environment["NUMBA_CACHE_DIR"] = str(folder / "cache")

        def python(*arguments):
            command = [sys.executable, *arguments]
            return lambda: subprocess.run(
                command, cwd=folder, env=environment, check=True, capture_output=True
            )

        denoise = python("-m", "nlxr", "denoise", "in.tif", "out.tif", "--overwrite")
        (first,) = quickest([denoise], time.perf_counter, 1)
        imports, warm = quickest(
            [python("-c", f"import {LIBRARIES}"), denoise], time.perf_counter, 1 if quick else 7
        )
    note = f"{warm:.2f} s and {imports:.2f} s; the first run took {first:.1f} s"
    yield "a small file over importing the libraries", warm / imports, 1.5, note


CASES = {"threads": threads, "start": start}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--quick", action="store_true")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"unknown case {unknown.pop()!r}")
    # These are read when the libraries load.
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    missed = False
    for case in arguments.cases or CASES:
        for name, ratio, target, note in CASES[case](arguments.quick):
            verdict = "  MISSED" * (ratio > target and not arguments.quick)
            print(f"{name:44} {ratio:5.2f}  (at most {target}; {note}){verdict}", flush=True)
            missed |= bool(verdict)
    sys.exit(missed)


if __name__ == "__main__":
    main()
