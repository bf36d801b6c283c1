"""Train the networks of the learned stage on simulated scenes."""

import argparse
import statistics
from collections import deque
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from nlxr.methods.nlsar.learned import weights
from nlxr.methods.nlsar.presets import PILOT, PRESETS, SPARSE, Preset
from nlxr.training.sheets import Kind, Sheet, sheet

# The numbers of the sheets, each of 512 x 512 pixels.
FIRST: dict[Kind, range] = {"ordinary": range(376), "awkward": range(400, 428)}
HARD: dict[Kind, range] = {"lines": range(428, 508), "uneven": range(508, 524)}
HELD_OUT, TWINS = range(376, 400), range(96)


class Recipe(NamedTuple):
    pilot: Preset
    steps: int
    # One in so many of the hard sheets is used, and a line that is filled in has this weight.
    # With more of either, a small network draws dark specks.
    hard_step: int
    filling: float
    # The share of the steps before those two come in.
    easy: float = 0
    # Matrices come with a fuller pilot, so some sheets are seen again with one.
    fuller: range = range(0)


RECIPES = {
    "small": Recipe(SPARSE, 14_000, 2, 0.05),
    "large": Recipe(PILOT, 32_000, 1, 0.6, 17 / 32, range(56)),
}


def sheets(numbers: dict[Kind, range], pilot: Preset, seed: int) -> list[Sheet]:
    return [sheet(seed, index, pilot, kind) for kind in numbers for index in numbers[kind]]


def train(name: str, steps: int | None, seed: int, folder: Path) -> None:
    import torch

    from nlxr.training.descent import descend, held_out_gain
    from nlxr.training.gauge import fit_gauge
    from nlxr.training.model import Model

    recipe, gains = RECIPES[name], deque[float](maxlen=1000)
    print(f"{name}: simulating scenes, for a few minutes", flush=True)
    pool = sheets(FIRST, recipe.pilot, seed) + sheets(
        {"ordinary": recipe.fuller}, PRESETS["fast"], seed
    )
    hard = sheets({k: v[:: recipe.hard_step] for k, v in HARD.items()}, recipe.pilot, seed)
    held_out = [sheet(seed, index, recipe.pilot) for index in HELD_OUT]
    # With one thread the order of every sum is fixed, and a seed gives the same weights again.
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    model = Model(name)
    steps = steps or recipe.steps
    turn = round(recipe.easy * steps)
    first = descend(model, pool, range(turn), steps, 0, seed)
    second = descend(model, pool + hard, range(turn, steps), steps, recipe.filling, seed)
    for step, gain in enumerate(chain(first, second), 1):
        gains.append(gain)
        if step % 1000 == 0:
            print(
                f"{name}, step {step}: {statistics.fmean(gains):.2f} dB over the pilot, "
                f"{held_out_gain(model, held_out):.2f} on held-out scenes",
                flush=True,
            )
    fit_gauge(model, [(pool[i], sheet(seed, i, recipe.pilot, draw=1)) for i in TWINS], seed)
    weights.save(folder / f"{name}.npz", model.arrays())
    print(f"Wrote {folder / name}.npz")


def main() -> None:
    parser = argparse.ArgumentParser("python -m nlxr.training", description=__doc__)
    parser.add_argument("folder", type=Path, help="where to write the weights")
    parser.add_argument("--only", choices=RECIPES, help="one of the networks")
    parser.add_argument("--steps", type=int, help="in place of the recipe's")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if not arguments.folder.is_dir():
        parser.error(f"there is no folder {arguments.folder}")
    if arguments.seed < 0 or (arguments.steps is not None and arguments.steps < 1):
        parser.error("--steps must be positive, and --seed not negative")
    try:
        import torch  # noqa: F401
    except ImportError:
        parser.error("training needs PyTorch: pip install '.[train]'")
    for name in [arguments.only] if arguments.only else RECIPES:
        train(name, arguments.steps, arguments.seed, arguments.folder)


if __name__ == "__main__":
    main()
