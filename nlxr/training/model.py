"""The networks in PyTorch, and what they are trained to make small."""

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from nlxr.kernels import ratios
from nlxr.methods.nlsar.learned.layers import (
    ANSWER,
    CONDITIONS,
    GAUGES,
    NETWORKS,
    SEEN,
    UP,
    VARIANCE,
    Layer,
)
from nlxr.training.sheets import Batch

BORDER = 3  # Pixels of a crop that see too little to be scored.
# The absolute error is least at the median, which is too dark wherever a scatterer may be. The
# other two terms are least at the mean: pixel by pixel, and in cells.
DIVERGENCE, CELL_POWER, CELL = 0.3, 0.25, 16
# A dark line that is filled in has few pixels. Its errors beyond `FILLED` count squared.
FILLED = 0.5


class Model(nn.Module):
    def __init__(self, name: str) -> None:
        super().__init__()
        self.answering, self.layers = NETWORKS[name], NETWORKS[name] + GAUGES[name]
        self.convolutions, self.tunings = nn.ModuleDict(), nn.ModuleDict()
        widths = {SEEN: ratios.FEATURES} | {layer.name: layer.outputs for layer in self.layers}
        for layer in self.layers:
            outputs, stride = (
                (4 * layer.outputs, 1) if layer.stride == UP else (layer.outputs, int(layer.stride))
            )
            convolution = nn.Conv2d(
                widths[layer.source], outputs, layer.size, stride, layer.padding
            )
            nn.init.zeros_(convolution.bias)
            if layer.name in (ANSWER, VARIANCE) or (layer.skip and not layer.rectified):
                convolution.weight.data *= 0.1
            self.convolutions[layer.name] = convolution
            if layer.rectified:
                self.tunings[layer.name] = nn.Linear(CONDITIONS, 2 * outputs, bias=False)
                nn.init.zeros_(self.tunings[layer.name].weight)
        self.to(memory_format=torch.channels_last)

    def gains(self, crops: Batch) -> torch.Tensor:
        cells = self.cells({SEEN: crops.features}, crops.conditions, self.answering)
        return log_gains(crops.features, cells[ANSWER])

    def cells(
        self, made: dict[str, torch.Tensor], conditions: torch.Tensor, layers: tuple[Layer, ...]
    ) -> dict[str, torch.Tensor]:
        """Add the output of each layer to `made`."""
        for layer in layers:
            values = self.convolutions[layer.name](made[layer.source])
            if layer.stride == UP:
                values = four_of_each(values)
            if layer.rectified:
                scale, shift = self.tunings[layer.name](conditions)[..., None, None].chunk(2, 1)
                values = torch.addcmul(shift, values, 1 + scale).relu_()
            if layer.skip:
                values = values + made[layer.skip]
            made[layer.name] = values
        return made

    def arrays(self) -> dict[str, np.ndarray]:
        """As they are stored: weights by row, column, input and output."""
        arrays = {}
        for name, convolution in self.convolutions.items():
            arrays[f"{name}.weights"] = convolution.weight.permute(2, 3, 1, 0)
            arrays[f"{name}.bias"] = convolution.bias
        arrays |= {f"{name}.tuning": tuning.weight for name, tuning in self.tunings.items()}
        return {
            name: np.array(values.detach().numpy(), order="C") for name, values in arrays.items()
        }


def four_of_each(cells: torch.Tensor) -> torch.Tensor:
    """Outputs are in the order row, column, channel."""
    count, _, rows, columns = cells.shape
    split = cells.permute(0, 2, 3, 1).reshape(count, rows, columns, 2, -1).transpose(2, 3)
    return split.reshape(count, 2 * rows, 2 * columns, -1).permute(0, 3, 1, 2)


def tensors(batch: Batch) -> Batch:
    features, *others = map(torch.from_numpy, batch)
    return Batch(features.permute(0, 3, 1, 2), *others)


def log_gains(features: torch.Tensor, answers: torch.Tensor) -> torch.Tensor:
    """For both channels of a pair; see `ratios.gains`."""
    shift, own, smoothing, apart = four_of_each(answers).unbind(1)
    seen = features.unbind(1)

    def change(shift: torch.Tensor, ratio: int, across: int, down: int) -> torch.Tensor:
        steps = seen[across] - seen[across].roll(1, 2) + seen[down] - seen[down].roll(1, 1)
        return (
            ratios.SHIFT * shift
            + own * (ratios.OWN * seen[ratio])
            + smoothing * (ratios.SMOOTHING * steps)
        )

    common = change(shift, ratios.LOG_RATIO, ratios.ACROSS, ratios.DOWN)
    paired = seen[ratios.PAIR_RATIO].abs().amax((1, 2), keepdim=True) > 0
    half = change(apart, ratios.PAIR_RATIO, ratios.PAIR_ACROSS, ratios.PAIR_DOWN) * paired
    stir = seen[ratios.RATIO].abs()
    fade = ((stir + stir.roll(1, 1) + stir.roll(1, 2)) / ratios.STILL).clamp(max=1)
    return torch.stack([common + half, common - half], 1) * (seen[ratios.DEVIATION] * fade)[:, None]


def loss_and_gain(
    batch: Batch, gains: torch.Tensor, filling: float = 0
) -> tuple[torch.Tensor, float]:
    """The loss counts each crop relative to its pilot. The gain over the pilot is in dB.

    `filling` is the weight of errors beyond `FILLED`.
    """
    inner = np.s_[..., BORDER:-BORDER, BORDER:-BORDER]
    scored, truths, before = batch.scored[inner], batch.truths[inner], batch.errors[inner]
    error = (before - gains[inner]) * scored
    deviation = batch.features[:, ratios.DEVIATION, None][inner].clamp(min=0.05)
    # Itakura and Saito's divergence, continued along its tangent for very large errors.
    capped = error.clamp(max=2.5)
    divergence = torch.exp(capped) * (1 + error - capped) - error - 1
    relative = error.abs() / deviation
    kept, given = (
        functional.avg_pool2d(each * scored, CELL) + 1e-12
        for each in (truths * torch.exp(-error.clamp(min=-6)), truths)
    )
    lost = torch.log(kept / given).abs().mean((1, 2, 3)) / deviation.mean((1, 2, 3))
    filled = (-error - FILLED).clamp(0, 5).square() / deviation
    loss = relative + DIVERGENCE * divergence / deviation**2 + filling * filled
    loss = loss.mean((1, 2, 3)) + CELL_POWER * lost
    pilot = (before.abs() / deviation).mean((1, 2, 3))
    gain = 20 * torch.log10((pilot + 1e-3) / (relative.detach().mean((1, 2, 3)) + 1e-3))
    return (loss / (pilot + 0.08)).mean(), float(gain.mean())
