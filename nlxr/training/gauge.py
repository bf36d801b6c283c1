"""Teach a trained network to tell the variance of its own result, which gives `enl`."""

import numpy as np
import torch

from nlxr.kernels import ratios
from nlxr.methods.nlsar.learned.layers import ANSWER, SEEN, VARIANCE
from nlxr.training.model import Model, four_of_each, log_gains, tensors
from nlxr.training.sheets import Batch, Sheet, crop

# In pixels: of the crops that are run through the network, and of the parts that a step sees.
SIDE, BORDER, PART = 176, 24, 16
CROPS, PARTS, STEPS, RATE = 2, 96, 3000, 0.005
_MEDIAN_SQUARE = 0.455  # Of a standard normal variable.


def fit_gauge(model: Model, twins: list[tuple[Sheet, Sheet]], seed: int) -> None:
    """Twins have the same ground and radar, and other speckle: their results differ by chance."""
    layers = model.layers[len(model.answering) :]
    names = {layer.name for layer in layers}
    read = {layer.source for layer in layers} - names
    samples = [
        _sample(model, twins[index // CROPS], read, [seed, index])
        for index in range(CROPS * len(twins))
    ]
    conditions = torch.stack([told for told, _ in samples])
    maps = {name: torch.stack([each[name] for _, each in samples]) for name in samples[0][1]}

    own = [each for name, each in model.named_parameters() if name.split(".")[1] in names]
    model.convolutions[VARIANCE].bias.data -= 4
    adam, rng, side = torch.optim.Adam(own), np.random.default_rng(seed), SIDE - 2 * BORDER
    for step in range(STEPS):
        chosen, (y, x) = rng.integers(len(samples), size=PARTS), rng.integers(side // PART, size=2)
        parts = {}
        for name, whole in maps.items():
            n = PART * whole.shape[-1] // side
            parts[name] = whole[chosen, :, y * n : (y + 1) * n, x * n : (x + 1) * n]
        found = four_of_each(model.cells(parts, conditions[chosen], layers)[VARIANCE])[:, 0]
        wanted, scored = parts["wanted"].unbind(1)
        adam.zero_grad()
        # The median is not swayed by the rare pixels whose twin shows another structure.
        ((found - wanted).abs() * scored).mean().backward()
        adam.param_groups[0]["lr"] = RATE * (1 - step / STEPS)
        adam.step()


@torch.no_grad()
def _sample(
    model: Model, twins: tuple[Sheet, Sheet], read: set[str], seed: list[int]
) -> tuple[torch.Tensor, dict[str, torch.Tensor]]:
    """The conditions; and the layers that are `read`, and what is wanted of the gauge."""
    crops = [crop(each, np.random.default_rng(seed), SIDE) for each in twins]
    both = tensors(Batch(*(np.stack(each) for each in zip(*crops, strict=True))))
    cells = model.cells({SEEN: both.features}, both.conditions, model.answering)
    one, other = (both.errors - log_gains(both.features, cells[ANSWER]))[:, 0]
    # The deviation is that of the channels' mean.
    speckle = both.features[0, ratios.DEVIATION] ** 2 * (1 + both.conditions[0, -1])
    variance = torch.log((one - other) ** 2 / (2 * _MEDIAN_SQUARE * speckle) + 1e-9)
    maps = {name: cells[name][0] for name in read}
    maps["wanted"] = torch.stack([variance, both.scored.prod(0)[0]])
    for name, whole in maps.items():
        border = BORDER * whole.shape[-1] // SIDE
        maps[name] = whole[:, border:-border, border:-border].clone()
    return both.conditions[0], maps
