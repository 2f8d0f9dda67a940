"""The monotonic networks in torch, which trains them under the paper preset.

Importing torch takes seconds and some 250 MB, so only that preset loads this module.
"""

import torch

from railslice.planning.risk.network import HIDDEN, Batch
from railslice.planning.risk.per_provider import Array


def _logits(weights: torch.Tensor, inputs: torch.Tensor) -> torch.Tensor:
    slopes, biases, outputs, offset = weights.split([2 * HIDDEN, HIDDEN, HIDDEN, 1], dim=1)
    hidden = torch.baddbmm(biases[..., None], slopes.abs().view(-1, 2, HIDDEN).mT, inputs).tanh()
    return torch.baddbmm(offset[..., None], outputs[:, None].abs(), hidden)[:, 0]


def gradient(weights: Array, batch: Batch) -> Array:
    """Return the gradient of each network's cross-entropy on its line of `batch`."""
    inputs, accepted, shares = map(torch.from_numpy, batch)
    with torch.enable_grad():
        tensor = torch.from_numpy(weights).requires_grad_()
        loss = torch.nn.functional.binary_cross_entropy_with_logits(
            _logits(tensor, inputs), accepted, shares, reduction="sum"
        )
        result: Array = torch.autograd.grad(loss, tensor)[0].numpy()
    return result
