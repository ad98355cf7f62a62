"""Training `apg` on the fleet: a plain network, through the same interface that a user's own module takes."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn

from twoscale_env.policies.agent import Layers
from twoscale_env.train.apg.differentiable import DESCRIPTION, DifferentiableModel
from twoscale_env.train.apg.network import linear_layers
from twoscale_env.train.apg.optimiser import optimiser_of, set_learning_rate
from twoscale_env.train.hyperparameters import FleetApgHyperparameters


class FleetLearner:
    def __init__(
        self, site: None, recipe: Mapping[str, Any], hyper: FleetApgHyperparameters, saved: zipfile.ZipFile | None
    ) -> None:
        self._hyper, self._seed, self.steps = hyper, recipe["seed"], 0
        with torch.random.fork_rng():
            torch.manual_seed(self._seed)
            first, *others = linear_layers([DifferentiableModel.inputs, *hyper.hidden, DifferentiableModel.outputs])
        self._network = nn.Sequential(first, *(part for layer in others for part in (nn.ReLU(inplace=True), layer)))
        self._optimiser = optimiser_of(self._network, hyper.weight_decay)
        if saved is not None:
            state = torch.load(io.BytesIO(saved.read("model.pt")), weights_only=True)
            self._network.load_state_dict(state["network"])
            self._optimiser.load_state_dict(state["optimiser"])
            self.steps = state["steps"]

    @staticmethod
    def describe(algo: str, site: None, hyper: FleetApgHyperparameters) -> dict[str, Any]:
        return DESCRIPTION

    def learn(self, log: Path, pause: Callable[[], None]) -> None:
        hyper = self._hyper
        model = DifferentiableModel("fleet", samples=hyper.train_sites, seed=self._seed)
        while self.steps < hyper.steps:
            pause()
            model.random = np.random.default_rng([self._seed, self.steps])  # so that a resumed run draws the same days
            set_learning_rate(self._optimiser, hyper, self.steps)
            self._optimiser.zero_grad()
            model.loss(self._network, hyper.batch_slots).backward()
            if nn.utils.clip_grad_norm_(self._network.parameters(), 1.0).isfinite():
                self._optimiser.step()
            self.steps += hyper.batch_slots

    def layers(self) -> Layers:
        linear = (layer for layer in self._network if isinstance(layer, nn.Linear))
        return [(layer.weight.detach().numpy().T.copy(), layer.bias.detach().numpy().copy()) for layer in linear]

    def validation_cost(self) -> float:
        raise NotImplementedError("An agent for the fleet is validated by playing it on the validation sites.")

    def save(self, archive: zipfile.ZipFile) -> None:
        stored = io.BytesIO()
        state = {"network": self._network.state_dict(), "optimiser": self._optimiser.state_dict(), "steps": self.steps}
        torch.save(state, stored)
        archive.writestr("model.pt", stored.getvalue())
