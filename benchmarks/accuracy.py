"""Accuracy on simulated scenes against other filters' scores, and what is removed from real ones.

    python benchmarks/accuracy.py [--pictures FOLDER]
    python benchmarks/accuracy.py --simulated          # only what must not get worse, as CI runs it
    python benchmarks/accuracy.py --methods            # every method, with its defaults

Reads NLXR_TEST_DATA, and the `bench` folder beside it with its scenes and peers' scores. The filter
is told only the looks. Exits with 1 if a target or a floor is missed.
"""

import argparse
import csv
import os
import sys
from pathlib import Path

import numpy as np

import nlxr
from nlxr.methods import METHODS

DATA = Path(os.environ.get("NLXR_TEST_DATA", Path(__file__).resolve().parents[2] / "shared/data"))
BENCH = DATA.parent / "bench"
OPTIONS = {
    "select": {"aggregation": "select"},
    **{preset: {"preset": preset} for preset in ("fast", "balanced", "best")},
    "plain": {"learned": False},
}
# Version 0.1, in the order of FLOORS. The first six scenes have one channel.
RELEASED = {
    "fast": np.array([14.15, 16.22, 20.39, 17.14, 14.83, 16.63, 15.64, 12.36, 14.07]),
    "balanced": np.array([14.37, 17.52, 21.43, 17.14, 15.59, 17.03, 16.91, 12.94, 14.37]),
}
# In dB, for each of OPTIONS: 0.03 under what was measured. Raise them when a filter improves.
FLOORS = {
    "boat-1": (12.17, 14.25, 15.05, 15.23, 14.85),
    "house-1": (16.91, 17.61, 19.26, 19.29, 17.70),
    "house-4": (20.79, 21.07, 22.11, 22.25, 21.59),
    "fields-1": (16.34, 17.59, 18.20, 18.44, 17.31),
    "fields-1-correlated": (13.91, 15.61, 16.54, 16.60, 15.62),
    "forest-4-correlated": (15.59, 16.99, 17.75, 17.91, 17.09),
    "insar-1": (10.64, 16.42, 17.78, 18.45, 17.22),
    "polsar-1": (12.37, 13.26, 13.44, 13.95, 13.35),
    "polsar-3": (14.30, 15.13, 15.19, 15.65, 15.20),
}
# On five dates of a forest, for each preset: the least agreement, and the most specks.
FOREST = {"fast": (8.05, 30), "balanced": (8.3, 20), "best": (8.3, 20)}
POWER_LOST, WORST_POWER = 0.01, 0.9
REAL = {
    "lely": "s1-slc-amplitude/lely.npy",
    "Sentinel-1 coast": "s1-slc-cint16/*.tiff",
    "UAVSAR town": "uavsar/*.h5",
}


def methods():
    """A dash where a method refuses the modality."""
    import scenes

    cases = {scene: scenes.scene(scene) for scene in scenes.SCENES}
    print("| Method |", " | ".join(cases), "|")
    for method in list(METHODS)[1:]:
        cells = []
        for noisy, truth, looks in cases.values():
            try:
                result = nlxr.denoise(noisy, looks=looks, method=method)
                cells.append(f"{scenes.score(result, truth)['accuracy']:.2f}")
            except nlxr.NlxrError:
                cells.append("-")
        print(f"| `{method}` |", " | ".join(cells), "|", flush=True)


def simulated(floors_only):
    import scenes

    with (BENCH / "peers.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))

    def peers(*words):
        chosen = [row for row in rows if any(word in row["filter"] for word in words)]
        return np.array(
            [max(float(r["accuracy"]) for r in chosen if r["scene"] == n) for n in scenes.SCENES]
        )

    toolbox, best_peer, local = peers("Toolbox"), peers(""), peers("boxcar", "Kuan", "Lee sigma")
    scores = {name: {} for name in OPTIONS}
    print("| Scene | Best local filter | NL-SAR Toolbox | Best peer |", " | ".join(OPTIONS), "|")
    for index, scene in enumerate(scenes.SCENES):
        noisy, truth, looks = scenes.scene(scene)
        for name, options in OPTIONS.items():
            scores[name][scene] = scenes.score(nlxr.denoise(noisy, looks=looks, **options), truth)
        row = [each[index] for each in (local, toolbox, best_peer)]
        row += [scores[name][scene]["accuracy"] for name in OPTIONS]
        print(f"| {scene} |", " | ".join(f"{value:.2f}" for value in row), "|", flush=True)

    ours = {n: np.array([score["accuracy"] for score in scores[n].values()]) for n in OPTIONS}
    for name in OPTIONS:
        print(
            name, "phase", scores[name]["insar-1"]["phase"], "psnr", scores[name]["boat-1"]["psnr"]
        )
    gains = {name: ours[name] - before for name, before in RELEASED.items()}
    margins = {
        "fast above every local filter": (ours["fast"] - local).min(),
        "fast, mean over the Toolbox less 0.3": (ours["fast"] - toolbox).mean() + 0.3,
        "balanced above the Toolbox everywhere": (ours["balanced"] - toolbox).min(),
        "balanced, mean over the Toolbox plus 0.7": (ours["balanced"] - toolbox).mean() - 0.7,
        "balanced, phase error under 0.165": 0.165 - scores["balanced"]["insar-1"]["phase"],
        "fast, nowhere below version 0.1": gains["fast"].min(),
        "balanced, nowhere below version 0.1": gains["balanced"].min(),
        "balanced, one channel, 0.7 over version 0.1": gains["balanced"][:6].mean() - 0.7,
        "best, mean over the best peer plus 0.3": (ours["best"] - best_peer).mean() - 0.3,
        "best, nowhere 0.1 below the best peer": (ours["best"] - best_peer).min() + 0.1,
        "best, phase error under 0.114": 0.114 - scores["best"]["insar-1"]["phase"],
        "best, PSNR of 25.6 on boat-1": scores["best"]["boat-1"]["psnr"] - 25.6,
    }
    if not floors_only:
        margins["best, 0.2 over the best peer everywhere"] = (ours["best"] - best_peer).min() - 0.2
    for name, margin in margins.items():
        print(f"{name:44} margin {margin:+.3f}{'' if margin > 0 else '  MISSED'}")
    return above_floors(scores) and all(margin > 0 for margin in margins.values())


def above_floors(scores):
    fallen = [
        f"{name} on {scene}: {scores[name][scene]['accuracy']:.2f} dB is under {floor}  MISSED"
        for scene, floors in FLOORS.items()
        for name, floor in zip(OPTIONS, floors, strict=True)
        # Put this way round, a score of NaN fails.
        if not scores[name][scene]["accuracy"] >= floor
    ]
    print("\n".join(fallen) or "Every score is above its floor.")
    return not fallen


def forest():
    """Each date's estimate against the other dates."""
    import real

    dates, met = real.stack(), True
    print("| Forest | agreement | power | worst_power | specks |")
    for name, (agreement, specks) in FOREST.items():
        results = [nlxr.denoise(date, looks=1, domain="intensity", preset=name) for date in dates]
        score = real.score(np.stack(results), dates)
        good = score["agreement"] >= agreement and score["specks"] <= specks
        good &= abs(score["power"] - 1) <= POWER_LOST and score["worst_power"] >= WORST_POWER
        print(f"| {name} |", " | ".join(map(str, score.values())), "|" if good else "|  MISSED")
        met &= good
    return met


def ratios(pictures):
    """Single-look input over output: pure speckle would have a mean and a variance of 1."""
    from matplotlib.image import imsave

    met = True
    print("| Scene: ratio's mean, variance; power kept |", " | ".join(OPTIONS), "|")
    for scene, pattern in REAL.items():
        image = next(iter(nlxr.open(next(DATA.glob(pattern))).data_vars.values()))
        power = np.abs(image.values.squeeze()).astype(np.float32) ** 2
        cells = []
        for name, options in OPTIONS.items():
            result = nlxr.denoise(power, looks=1, domain="intensity", **options)
            ratio, kept = power / result, np.nanmean(result) / power.mean()
            cells.append(f"{np.nanmean(ratio):.2f}, {np.nanvar(ratio):.2f}; {kept:.1%}")
            if name != "select" and not abs(kept - 1) <= POWER_LOST:
                met, cells[-1] = False, f"{cells[-1]}  MISSED"
            if pictures:
                pictures.mkdir(parents=True, exist_ok=True)
                imsave(pictures / f"{scene} {name}.png", np.sqrt(ratio), 0, 2, "gray")
        print(f"| {scene} |", " | ".join(cells), "|", flush=True)
    return met


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--pictures", type=Path, help="a folder for the ratio images")
    parser.add_argument("--methods", action="store_true", help="score the other methods instead")
    parser.add_argument("--simulated", action="store_true", help="only what must not get worse")
    arguments = parser.parse_args()
    if not (BENCH / "peers.csv").exists():
        parser.error(f"no scenes at {BENCH}; set NLXR_TEST_DATA")
    sys.path.insert(0, str(BENCH))
    if arguments.methods:
        methods()
        sys.exit()
    met = simulated(arguments.simulated) & forest()
    if not arguments.simulated:
        met &= ratios(arguments.pictures)
    sys.exit(not met)
