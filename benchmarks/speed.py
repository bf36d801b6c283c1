"""CPU time of the filter, as multiples of a yardstick measured in the same run.

    python benchmarks/speed.py                       # everything
    python benchmarks/speed.py presets --channels 1 3
    python benchmarks/speed.py presets --avx2        # without AVX-512

The yardstick is scikit-image's `denoise_nl_means(image, 7, 12)` on one thread. Exits with 1 if a
target is missed.
"""

import argparse
import os
import sys
import time
from collections import defaultdict

SIDE = 1024
MARGIN = 320  # Wider than any halo.
MODALITIES = {"1": "intensity", "VV+VH": "dualpol", "2": "insar", "3": "polsar", "6": "polinsar"}
ALL_180 = {"windows": range(3, 26, 2), "patches": range(3, 12, 2), "scales": range(3)}
# The options, and the limit for each of MODALITIES.
CONFIGURATIONS = {
    "fast": ({"preset": "fast"}, (0.03, 0.045, 0.15, 0.12, 0.8)),
    "balanced": ({}, (0.2, 0.28, 1.0, 0.55, 2.0)),
    "best": ({"preset": "best"}, (1.2, 2.4, 6, 6, 50)),
    "plain": ({"learned": False}, (0.45, 0.6, 1.0, 1.8, 6)),
    "select": ({"aggregation": "select"}, (1.0, 1.5, 2.0, 3.5, 12)),
    "blend180": (ALL_180, (1.0, 1.5, 2.0, 3.5, 12)),
}
# The least share of the peak rate.
SHARES = {("convolve", "1"): 0.7, ("sweep", "6"): 0.45}
METHODS = {"iterative": 2, "shapes": 3, "epll": 15, "directionlet": 2, "idan": 1}
METHODS |= dict.fromkeys(["boxcar", "disk", "lee", "refined_lee"], 0.1)
METHODS |= dict.fromkeys(["lee_sigma", "gamma_map", "frost"], 0.3)
CASES = ["presets", "methods", "threads", "noise_estimation", "kernels"]

missed = []


def report(name, value, target, unit="", at_least=False):
    good = value >= target if at_least else value <= target
    bound = "at least" if at_least else "at most"
    print(
        f"{name:44} {value:7.3f}{unit}  ({bound} {target}){'' if good else '  MISSED'}", flush=True
    )
    if not good:
        missed.append(name)


def seconds(function, clock=time.process_time, budget=3):
    """The quickest of up to five runs."""
    times = []
    while len(times) < 5 and sum(times) < budget:
        start = clock()
        function()
        times.append(clock() - start)
    return min(times)


def yardstick():
    import numpy as np
    from skimage.restoration import denoise_nl_means

    image = np.random.default_rng(0).exponential(size=(SIDE, SIDE)).astype(np.float32)
    return seconds(lambda: denoise_nl_means(image, 7, 12, 0.8), budget=12)


def filtering(channels, correlation=0, side=SIDE, margin=0, **options):
    """A function that filters a scene through the accessor on one thread, already compiled.

    With a `margin`, the pixels are one chunk inside a larger scene, and pay for a whole halo.
    """
    import dask

    import nlxr

    scene = nlxr.simulate(side + 2 * margin, modality=MODALITIES[channels], correlation=correlation)
    scene = scene.compute()
    noise = scene.nlsar.estimate_noise(looks=1, correlation=correlation)
    scene.isel(x=slice(64), y=slice(64)).nlsar.denoise(noise=noise, **options)
    chunks, inner = (margin, side, margin) if margin else SIDE, slice(margin, margin + side)
    lazy = scene.chunk(x=chunks, y=chunks).nlsar.denoise(noise=noise, **options)
    lazy = lazy.isel(x=inner, y=inner)
    return lambda threads=1: dask.compute(lazy, scheduler="threads", num_workers=threads)


def presets(unit, arguments):
    for name in arguments.presets:
        options, limits = CONFIGURATIONS[name]
        targets = dict(zip(MODALITIES, limits, strict=True))
        for channels in arguments.channels:
            white = seconds(filtering(channels, **options))
            report(f"{name}, {MODALITIES[channels]}", white / unit, targets[channels])
            if name in ("fast", "balanced") or (name, channels) == ("best", "1"):
                inside = seconds(filtering(channels, margin=MARGIN, **options))
                report("  inside a larger scene", inside / unit, targets[channels])
            if name in ("balanced", "select"):
                correlated = seconds(filtering(channels, 0.4, **options))
                report("  correlated", correlated / unit, round(1.3 * targets[channels], 3))
                report("  correlated over white", correlated / white, 1.3)


def methods(unit, arguments):
    for name, target in METHODS.items():
        report(name, seconds(filtering("1", method=name)) / unit, target)


def threads(unit, arguments):
    run = filtering("1", side=2 * SIDE)
    one, two = (seconds(lambda n=n: run(n), time.perf_counter, budget=15) for n in (1, 2))
    report("two threads over one", one / two, 1.8, at_least=True)


def noise_estimation(unit, arguments):
    import nlxr

    for channels in arguments.channels:
        scene = nlxr.simulate(SIDE, modality=MODALITIES[channels], correlation=0.4).compute()
        report(
            f"noise estimation, {MODALITIES[channels]}",
            seconds(scene.nlsar.estimate_noise) / unit,
            0.5,
        )


def kernels(unit, arguments):
    """Each kernel's time, against its operations at the processor's peak rate of multiply-adds."""
    import operations

    from nlxr.kernels import jit

    peak = operations.peak_rate()
    print(f"peak: {peak / 1e9:.1f} G vector multiply-adds a second, {jit.lanes()} lanes")
    cases = [("balanced", channels) for channels in arguments.channels] + [("best", "1")]
    for name, channels in cases:
        run = filtering(channels, **CONFIGURATIONS[name][0])
        totals = defaultdict(lambda: [0.0, 0])
        with operations.recording(totals):
            run()
        for kernel, (spent, count) in totals.items():
            print(
                f"{name:9}{MODALITIES[channels]:10} {kernel:14} {spent:6.2f} s"
                f" {count * jit.lanes() / SIDE**2:9,.0f} operations a pixel"
                f" {count / spent / peak:5.0%} of peak"
            )
            if name == "balanced" and (least := SHARES.get((kernel, channels))):
                report("  share of the peak", count / spent / peak, least, at_least=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--channels", nargs="+", choices=MODALITIES, default=MODALITIES)
    parser.add_argument("--presets", nargs="+", choices=CONFIGURATIONS, default=CONFIGURATIONS)
    parser.add_argument("--avx2", action="store_true")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"unknown case {unknown.pop()!r}")
    # These are read when the libraries load.
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    if arguments.avx2:
        os.environ["NUMBA_CPU_NAME"], os.environ["NUMBA_CPU_FEATURES"] = "haswell", "+avx2,+fma"
        os.environ["NPY_DISABLE_CPU_FEATURES"] = "X86_V4 AVX512_ICL AVX512_SPR"
    unit = yardstick()
    print(f"yardstick: {unit:.2f} s for {SIDE}x{SIDE}", flush=True)
    for case in arguments.cases or CASES:
        globals()[case](unit, arguments)
    sys.exit(bool(missed))


if __name__ == "__main__":
    main()
