"""The environment's observation, made from the readings so far, with no series known ahead."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from twoscale_env.model.dynamics import Commitment
from twoscale_env.scenarios.scenario import Scenario
from twoscale_env.simulation.observation import (
    COMMIT_SLOT,
    FAST_SOC,
    FIRST_SLOT,
    SLOW_SOC,
    scale_commitment,
    scale_meter,
    scale_slow,
    scale_soc,
)
from twoscale_env.simulation.timeline import Timeline, periods_ahead
from twoscale_env.simulation.trailing import HISTORY_HOURS, LEVEL_HOURS
from twoscale_env.support.errors import InputError


class Observer:
    """Keeps the last four weeks of a site's readings, and the prices that are published.

    It lays them out on a `Timeline`, as a split does with its whole series, so the two cannot disagree.
    """

    def __init__(self, scenario: Scenario, begin: np.datetime64) -> None:
        """`begin` is the start, in UTC, of the period that the first reading and the first price belong to."""
        if scenario.forecast.hours:
            raise InputError("[forecast] is made from the future, which readings do not hold. Set its hours to 0.")
        self._scenario, self._begin = scenario, begin
        self._net_load: list[float] = []
        self._real_time: list[float] = []
        self._published: list[float] = []

    def publish(self, prices: Iterable[float]) -> None:
        """Add the next time-ahead prices per kWh: one for each period, or under a tariff one for each slot."""
        self._published.extend(prices)

    def record(self, net_load: float, real_time_buy: float = 0.0) -> None:
        """Add the next slot's net load in kWh and, in the markets, its real-time price per kWh."""
        self._net_load.append(net_load)
        self._real_time.append(real_time_buy)
        time, T = self._scenario.time, self._scenario.time.slots_per_period
        hour = time.periods_in(1)  # the price level is sampled hourly, so whole hours are forgotten
        if len(self._net_load) > T * (max(time.periods_in(HISTORY_HOURS), LEVEL_HOURS * hour) + 2 * hour + 1):
            del self._net_load[: hour * T], self._real_time[: hour * T]
            del self._published[: hour * (T if self._scenario.tariff else 1)]
            self._begin += np.timedelta64(hour * time.period_minutes, "m")

    def observation(
        self, fast_soc: float, commitments: Sequence[Commitment], meter: list[float] | None, first: bool = False
    ) -> np.ndarray:
        """That of the last recorded slot.

        Args:
            commitments: The current period's, and then the pending ones.
            meter: The month's, under a tariff.
            first: Whether an episode starts with this slot.
        """
        timeline, slot = self._timeline()
        plant, at = timeline.plant, timeline.plant.positions
        buy = (
            timeline.real_time_buy[slot] if plant.retail and timeline.real_time_buy is not None else self._real_time[-1]
        )
        row = timeline.observations(np.array([slot]), np.array([buy]))[0]
        row[FIRST_SLOT], row[FAST_SOC] = first, scale_soc(plant.fast, fast_soc)
        current, *pending = commitments
        row[SLOW_SOC:COMMIT_SLOT] = scale_slow(plant, current, commitments[-1].next_soc)
        if pending:
            row[at.pending_charge_1_kwh :] = np.ravel([scale_commitment(plant, B, E) for _, B, E, _ in pending])
        if meter and plant.demand_charges:
            shown = scale_meter(plant, meter)
            row[at.month_share : at.month_share + len(shown)] = shown
        return row

    def _timeline(self) -> tuple[Timeline, int]:
        """From the running period on, and the last recorded slot's place in it. Zeros stand for what is to come."""
        scenario, T = self._scenario, self._scenario.time.slots_per_period
        period, slot = divmod(len(self._net_load) - 1, T)
        periods = period + 1 + periods_ahead(scenario)

        def padded(values: list[float], *shape: int) -> np.ndarray:
            table = np.zeros(shape)
            table.flat[: len(values)] = values[: table.size]
            return table

        load, real_time = padded(self._net_load, periods, T), None
        prices = padded(self._published, periods, T) if scenario.tariff else padded(self._published, periods)
        if "real_time_price" in scenario.series.columns and not scenario.tariff:
            real_time = padded(self._real_time, periods, T)
        return Timeline(scenario, self._begin, load, prices, real_time, range(period, period + 1)), slot
