"""Gradient descent with orthogonalised momentum (Muon: Jordan and others, 2024)."""

from collections.abc import Iterator

import numpy as np
import torch

from nlxr.training.model import Model, loss_and_gain, tensors
from nlxr.training.sheets import Sheet, batch

RATE, OTHERS_RATE, MOMENTUM, DECAY = 0.012, 2e-3, 0.95, 0.02
WARM_UP = 100
# Crops and their side. The last steps have crops in which some pixels see no border.
CROPS, LAST_CROPS, LAST_SHARE = (8, 72), (6, 104), 0.1


def descend(
    model: Model, pool: list[Sheet], leg: range, steps: int, filling: float, seed: int
) -> Iterator[float]:
    """Train in place for a `leg` of so many `steps`, and yield each one's gain in dB."""
    rng = np.random.default_rng(seed + leg.start)
    matrices = [model.convolutions[layer.name].weight for layer in model.answering[:-1]]
    others = [p for p in model.parameters() if not any(p is matrix for matrix in matrices)]
    adam = torch.optim.Adam(others, betas=(0.9, 0.99))
    momenta = [torch.zeros_like(matrix) for matrix in matrices]
    for step in leg:
        left = 1 - step / steps
        crops = tensors(batch(pool, rng, *(CROPS if left > LAST_SHARE else LAST_CROPS)))
        loss, gain = loss_and_gain(crops, model.gains(crops), filling)
        model.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1, error_if_nonfinite=True)
        # Long runs need smaller steps.
        share = min((step - leg.start + 1) / WARM_UP, 1) * left * min((4000 / steps) ** 0.25, 1)
        adam.param_groups[0]["lr"] = OTHERS_RATE * share
        adam.step()
        with torch.no_grad():
            for matrix, momentum in zip(matrices, momenta, strict=True):
                momentum.lerp_(matrix.grad, 1 - MOMENTUM)
                direction = _orthogonalised(matrix.grad.lerp(momentum, MOMENTUM))
                matrix.mul_(1 - DECAY * RATE * share).sub_(direction, alpha=RATE * share)
        yield gain


def held_out_gain(model: Model, sheets: list[Sheet]) -> float:
    rng = np.random.default_rng(0)
    with torch.no_grad():
        batches = (tensors(batch(sheets, rng, 10, 96)) for _ in range(10))
        return float(np.mean([loss_and_gain(each, model.gains(each))[1] for each in batches]))


def _orthogonalised(gradient: torch.Tensor) -> torch.Tensor:
    """With all singular values near 1. PyTorch's own Muon works in bfloat16, which is slow on
    most processors, and takes no convolutions."""
    matrix = gradient.permute(0, 2, 3, 1).flatten(1)
    tall = matrix.shape[0] > matrix.shape[1]
    values, vectors = torch.linalg.eigh(matrix.T @ matrix if tall else matrix @ matrix.T)
    whitening = vectors * (values.clamp(min=0) + 1e-5 * values[-1] + 1e-30).rsqrt() @ vectors.T
    whitened = matrix @ whitening if tall else whitening @ matrix
    return whitened.unflatten(1, (*gradient.shape[2:], -1)).permute(0, 3, 1, 2)
