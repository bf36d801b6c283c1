"""Draw the README's chart: each preset's accuracy against its time, beside other programs.

    python benchmarks/chart.py                 # measures, and writes docs/accuracy-time.svg
    python benchmarks/chart.py --quick out.svg # one scene

Both axes are means over the one-channel scenes in the `bench` folder beside NLXR_TEST_DATA. nlxr is
told only the looks. Its time is that of filtering on one thread, without compiling the kernels and
estimating the noise, whose cost does not grow with the scene.
The other programs are not run: their scores and times are those recorded in peers.csv, from one run
each on hardware that it does not name. Exits with 1 if what the README says of the chart is false.
"""

import argparse
import csv
import sys
import time
from pathlib import Path
from typing import NamedTuple

import dask
import numpy as np
from accuracy import BENCH
from matplotlib import rc_context
from matplotlib.figure import Figure

import nlxr

CHART = Path(__file__).resolve().parents[1] / "docs" / "accuracy-time.svg"
PRESETS, DEFAULT = ("fast", "balanced", "best"), "balanced"
# The README has the default ahead of every program, in under this share of the runner-up's time.
TIME_SHARE = 1 / 50
OURS, THEIRS = "#0b62c4", "#555555"


class Point(NamedTuple):
    accuracy: float
    # CPU seconds a megapixel; NaN if it was not timed.
    seconds: float


def measure(preset, cases, score):
    results = []
    for noisy, truth, looks in cases.values():
        noise, times = nlxr.estimate_noise(noisy, looks=looks), []
        # The first run may compile kernels.
        for _ in range(2):
            start = time.process_time()
            estimate = nlxr.denoise(noisy, noise=noise, preset=preset)
            times.append(time.process_time() - start)
        results.append((score(estimate, truth)["accuracy"], min(times) / (truth.size / 1e6)))
    return Point(*np.mean(results, axis=0))


def recorded(names):
    """The programs that have a score on every one of these scenes."""
    programs = {}
    with (BENCH / "peers.csv").open(newline="") as file:
        for row in csv.DictReader(file):
            if row["scene"] in names:
                result = float(row["accuracy"]), float(row["cpu_s_per_mpx"] or "nan")
                programs.setdefault(row["filter"], []).append(result)
    return {
        name: Point(*np.mean(results, axis=0))
        for name, results in programs.items()
        if len(results) == len(names)
    }


def draw(ours, theirs, scenes, path):
    figure = Figure(figsize=(7.6, 4.2), layout="constrained")
    axes = figure.add_subplot(xscale="log")
    accuracies, times = zip(*ours.values(), strict=True)
    axes.plot(times, accuracies, "o-", color=OURS, markersize=7)
    offset = {"textcoords": "offset points", "ha": "center"}
    for name, point in ours.items():
        label = f"nlxr {name}" + " (default)" * (name == DEFAULT)
        place = {**offset, "ha": "left"}
        axes.annotate(label, point[::-1], (0, -17), color=OURS, weight="bold", **place)
    for name, point in theirs.items():
        if np.isnan(point.seconds):
            axes.axhline(point.accuracy, color=THEIRS, linestyle=":", linewidth=1)
            place = {"xycoords": ("axes fraction", "data"), **offset, "ha": "right"}
            axes.annotate(f"{name}, not timed", (1, point.accuracy), (-4, 4), color=THEIRS, **place)
        else:
            axes.plot(point.seconds, point.accuracy, "s", color=THEIRS)
            axes.annotate(name, point[::-1], (0, -15), color=THEIRS, **offset)
    axes.margins(0.14, 0.1)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_xlabel("CPU seconds per megapixel (left is faster)")
    axes.set_ylabel("Accuracy, dB (up is better)")
    axes.set_title(f"Mean over {scenes} one-channel scenes with simulated speckle", fontsize=11)
    axes.grid(alpha=0.2)
    axes.spines[["top", "right"]].set_visible(False)
    # As text, with fixed ids and no date, the file is small and changes only where a figure does.
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "nlxr"}):
        figure.savefig(path, metadata={"Date": None})


def main(path, quick):
    import scenes

    cases = {name: scenes.scene(name) for name in (["house-1"] if quick else scenes.SCENES)}
    cases = {name: case for name, case in cases.items() if case[1].shape[-1] == 1}
    with dask.config.set(num_workers=1):
        ours = {preset: measure(preset, cases, scenes.score) for preset in PRESETS}
    theirs = recorded(cases)
    print("| Filter | Mean accuracy, dB | CPU seconds a megapixel |")
    for name, point in (ours | theirs).items():
        print(f"| {name} | {point.accuracy:.2f} | {point.seconds:.3g} |")
    draw(ours, theirs, len(cases), path)
    default, rival = ours[DEFAULT], max(theirs.values())
    met = default.accuracy > rival.accuracy and default.seconds < TIME_SHARE * rival.seconds
    lead, speed = default.accuracy - rival.accuracy, rival.seconds / default.seconds
    print(
        f"The default is {lead:+.2f} dB from the best other program, in 1/{speed:.0f} of its time."
    )
    return met or quick


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path", nargs="?", type=Path, default=CHART, help="where to save the chart")
    parser.add_argument("--quick", action="store_true", help="one scene, to check that it runs")
    arguments = parser.parse_args()
    if not (BENCH / "peers.csv").exists():
        parser.error(f"no scenes at {BENCH}; set NLXR_TEST_DATA")
    if arguments.quick and arguments.path == CHART:
        parser.error("--quick must not replace the README's chart: give another path")
    sys.path.insert(0, str(BENCH))
    sys.exit(not main(arguments.path, arguments.quick))
