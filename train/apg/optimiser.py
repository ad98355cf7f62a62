"""The optimiser of `apg`, on one site and on the fleet."""

from __future__ import annotations

import torch
from torch import nn

from twoscale_env.train.hyperparameters import ApgHyperparameters, FleetApgHyperparameters

_WARM_UP = 0.02  # of the steps


def optimiser_of(network: nn.Module, weight_decay: float) -> torch.optim.Optimizer:
    weights = [one for one in network.parameters() if one.ndim > 1]
    biases = [one for one in network.parameters() if one.ndim == 1]
    groups = [{"params": weights, "weight_decay": weight_decay}, {"params": biases, "weight_decay": 0.0}]
    return torch.optim.AdamW(groups, betas=(0.9, 0.99), fused=True)


def set_learning_rate(
    optimiser: torch.optim.Optimizer, hyper: ApgHyperparameters | FleetApgHyperparameters, steps: int
) -> None:
    """It rises quickly, and then falls linearly to zero."""
    warm = min((steps + hyper.batch_slots) / hyper.steps / _WARM_UP, 1.0)
    for group in optimiser.param_groups:
        group["lr"] = hyper.learning_rate * warm * (1.0 - steps / hyper.steps)
