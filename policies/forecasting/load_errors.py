"""How wrong a load forecast has lately been."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

_PRIOR_DAYS, _MEMORY_DAYS = 2, 20  # the weight of the fitted days' errors, and of all past ones at most
_POOLING = 0.7  # large errors are rare, so each time of day borrows this much from the others


class LoadErrors:
    """Running estimates by time of day, in kWh a slot. They start from the errors of naive forecasts of `loads`."""

    def __init__(self, loads: np.ndarray, day: int, horizon: int) -> None:
        means = loads.mean(axis=1)

        def squared_change(lag: int) -> float:
            return float(np.mean((means[lag:] - means[:-lag]) ** 2)) if len(means) > lag else np.inf

        usual = min(squared_change(day) / 2, squared_change(7 * day) / 2, float(means.var()))
        self._squares = np.tile([min(squared_change(k + 1), usual) for k in range(horizon)], (day, 1))
        self._spikes = np.full(day, (loads.max(axis=1) - means).mean())
        self._forecasts: list[np.ndarray] = []  # the newest first
        self._day, self._horizon, self._periods = day, horizon, 0

    def record(self, slots: Sequence[float], forecast: np.ndarray) -> None:
        """Take the loads of the period that ends, and the forecast from the next one on."""
        days, at = divmod(self._periods, self._day)
        mean, weight = sum(slots) / len(slots), 1 / min(_PRIOR_DAYS + days + 1, _MEMORY_DAYS)
        errors = mean - np.array([older[k] for k, older in enumerate(self._forecasts)])
        self._squares[at, : len(errors)] += weight * (errors**2 - self._squares[at, : len(errors)])
        self._spikes[at] += weight * (max(slots) - mean - self._spikes[at])
        self._forecasts = [forecast, *self._forecasts[: self._horizon - 1]]
        self._periods += 1

    def coming(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each coming period's standard error now and one period before it, and its highest slot less its mean."""
        ahead = np.arange(self._horizon)
        at = (self._periods + ahead) % self._day
        squares = (1 - _POOLING) * self._squares + _POOLING * self._squares.mean(axis=0)
        spikes = (1 - _POOLING) * self._spikes + _POOLING * self._spikes.mean()
        return np.sqrt(squares[at, ahead]), np.sqrt(squares[at, 0]), spikes[at]
