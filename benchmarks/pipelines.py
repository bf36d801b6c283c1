"""Pipelines of many small scenes: how well they fill the workers, and what a quiet night costs.

    python benchmarks/pipelines.py                     # 5,000 scenes on two worker processes
    python benchmarks/pipelines.py --scenes 500 --kind threads
    python benchmarks/pipelines.py --quick             # a few scenes, and no verdict

Each run is the command `nlxr run`, from start to exit, with the default filter and compiled
kernels, from GeoTIFF to GeoTIFF. Exits with 1 if a target is missed.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import nlxr

PIPELINE = """
input.patterns = "in/*.tif"
output.path = "out/{{scene}}.tif"
cluster = {{ kind = "{kind}", workers = {workers} }}
"""


def prepare(folder, scene, count, kind, workers):
    (folder / "in").mkdir(parents=True)
    for number in range(count):
        shutil.copy(scene, folder / "in" / f"scene{number:06}.tif")
    (folder / "p.toml").write_text(PIPELINE.format(kind=kind, workers=workers))
    return folder


def run(folder, status):
    """The seconds of the whole command, and those that its scenes took together."""
    command = [sys.executable, "-m", "nlxr", "run", folder / "p.toml", "--quiet"]
    start = time.perf_counter()
    subprocess.run(command, check=True, env={**os.environ, "OMP_NUM_THREADS": "1"})
    spent = time.perf_counter() - start
    report = json.loads((folder / "p.report.json").read_text())
    if set(report["counts"]) != {status}:
        sys.exit(f"All scenes should be {status}: {report['counts']}")
    return spent, sum(scene["seconds"] for scene in report["scenes"])


def measure(root, count, side, kind, workers):
    """Each figure with its name and its bounds."""
    scene, few = root / "scene.tif", max(count // 10, 2 * workers)
    nlxr.write(nlxr.simulate(side, looks=4, correlation=0.4), scene)
    run(prepare(root / "compile", scene, 1, "threads", 1), "done")
    _, alone = run(prepare(root / "alone", scene, min(few, 100), "threads", 1), "done")
    fixed, _ = run(prepare(root / "fixed", scene, workers, kind, workers), "done")
    tenth, _ = run(prepare(root / "few", scene, few, kind, workers), "done")
    whole, busy = run(prepare(root / "all", scene, count, kind, workers), "done")
    again, _ = run(root / "all", "skipped")
    print(f"{count:,} scenes of {side} x {side}: {whole:.1f} s, and {again:.1f} s to run again")
    print(f"One after another would take {alone / min(few, 100) * count:.1f} s")
    each, each_of_few = (whole - fixed) / (count - workers), (tenth - fixed) / (few - workers)
    yield "share of the workers' time spent in scenes", busy / (whole * workers), 0.9, None
    yield f"time for a scene, over that among {few:,}", each / each_of_few, None, 1.15
    yield "a rerun with nothing to do, over the run", again / whole, None, 0.02


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scenes", type=int, default=5000)
    parser.add_argument("--side", type=int, default=256)
    parser.add_argument("--kind", choices=["processes", "threads"], default="processes")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--quick", action="store_true")
    given = parser.parse_args()
    count, side = (4 * given.workers, 96) if given.quick else (given.scenes, given.side)
    if count < 4 * given.workers:
        parser.error("give at least four scenes for each worker")
    missed = False
    with tempfile.TemporaryDirectory() as root:
        for name, value, least, most in measure(Path(root), count, side, given.kind, given.workers):
            good = given.quick or (value >= least if least else value <= most)
            bound = f"at least {least}" if least else f"at most {most}"
            print(f"{name:46} {value:6.3f}  ({bound}){'' if good else '  MISSED'}", flush=True)
            missed |= not good
    sys.exit(missed)


if __name__ == "__main__":
    main()
