"""A tariff laid out on the slots: its prices, its calendar, and when its spot prices become known."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from twoscale_env.scenarios.scenario import Scenario
from twoscale_env.scenarios.tariff import SHAPE, Tariff
from twoscale_env.scenarios.timezones import month_starts, on_clock
from twoscale_env.support.errors import InputError

_MINUTE = np.timedelta64(1, "m")


class Schedule(NamedTuple):
    """The part of a tariff that the clock alone decides, for some slots."""

    buy: np.ndarray  # per kWh, without the spot part
    sell: np.ndarray
    demand: np.ndarray  # slots by charges, per kW: zero outside a charge's hours


def schedule(tariff: Tariff, clock: np.ndarray, minutes: int) -> Schedule:
    """For slots of this length that start when the site's clock shows these times.

    A slot across the edge of a window has the mean of its prices, and falls under any demand charge that it touches.
    """
    moments = clock[:, None] + np.arange(minutes) * _MINUTE
    days = moments.astype("datetime64[D]")
    at = days.astype("datetime64[M]").astype(int) % 12, (days.astype(int) + 3) % 7 // 5, (moments - days) // _MINUTE
    flat = np.ravel_multi_index(at, SHAPE)
    buy, sell, *charges = (table.take(flat) for table in _tables(tariff))
    demand = np.array([charge.max(axis=1) for charge in charges]).reshape(len(charges), len(clock)).T
    return Schedule(buy.mean(axis=1) / 1000, sell.mean(axis=1) / 1000, demand)


@functools.lru_cache(maxsize=8)
def _tables(tariff: Tariff) -> list[np.ndarray]:
    prices = [tariff.fixed_prices("buy"), tariff.fixed_prices("sell")]
    return prices + [charge.per_kw * charge.covers() for charge in tariff.demand]


class Retail:
    """A scenario's tariff over the periods that start at a UTC time.

    Attributes:
        prices: For `buy` and `sell`: per kWh, periods by slots.
        calendar: For each slot, the terms of `model/bill.py`.
    """

    def __init__(self, scenario: Scenario, tariff: Tariff, start: np.datetime64, spot: np.ndarray) -> None:
        """`spot` is per kWh, periods by slots."""
        self._tariff, self._time, slot = tariff, scenario.time, scenario.time.slot_minutes
        times = start + np.arange(spot.size + 1) * slot * _MINUTE
        clock = on_clock(times, scenario.timezone)
        fixed = schedule(tariff, clock[:-1], slot)
        self._clock, self._spot = clock[:-1].reshape(spot.shape), spot.mean(axis=1)
        sides = {"buy": fixed.buy.reshape(spot.shape), "sell": fixed.sell.reshape(spot.shape)}
        self._fixed = {side: part.mean(axis=1) for side, part in sides.items()}
        self.prices = {side: getattr(tariff, side).spot * spot + part for side, part in sides.items()}

        months = np.arange(clock[0].astype("datetime64[M]"), clock[-1].astype("datetime64[M]") + 3)
        edges = (month_starts(months, scenario.timezone) - start) / _MINUTE / slot
        month = np.searchsorted(edges, np.arange(spot.size), "right") - 1
        interval = clock.astype(int) // tariff.demand_minutes
        closes = (np.diff(interval) != 0) | (np.diff(clock) != slot * _MINUTE)  # an hour that repeats is a new one
        starts = np.ceil(edges)
        left, lengths = starts[month + 1] - np.arange(spot.size), np.diff(starts)
        self.calendar = np.column_stack([closes | (left == 1), left, lengths[month], lengths[month + 1], fixed.demand])

    def last_published(self, periods: np.ndarray, is_commit: np.ndarray) -> np.ndarray:
        """The last period whose prices are known in these periods' first slots, or in their commit slots."""
        if not self._tariff.uses_spot:
            return np.full(len(periods), len(self._spot) - 1)
        now = np.where(is_commit, self._clock[periods, -1], self._clock[periods, 0])
        last_day = (now + (1440 - self._tariff.published_minute) * _MINUTE).astype("datetime64[D]")
        ends = self._clock[:, -1] + (self._time.slot_minutes - 1) * _MINUTE
        last = np.searchsorted(np.maximum.accumulate(ends.astype("datetime64[D]")), last_day, "right") - 1
        if (last < periods + is_commit).any():
            raise InputError(
                f"tariff.published_at ({self._tariff.published_at}) is too late for {self._time.period_minutes}-minute "
                "periods: one would be committed before its prices are known. Give an earlier time, or shorter periods."
            )
        return last

    def expected(self, side: str, periods: np.ndarray, published: np.ndarray) -> np.ndarray:
        """These periods' mean prices. A spot price past `published` is taken from the last day that has one."""
        day = self._time.periods_in(24)
        source = periods + day * np.minimum((published - periods) // day, 0)
        source = np.where(source < 0, published, source)
        return self._fixed[side][periods] + getattr(self._tariff, side).spot * self._spot[source]
