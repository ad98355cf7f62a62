"""A running site: each reading closes the slots before it, and gets the decision for its own."""

from __future__ import annotations

from datetime import datetime, timedelta

import numpy as np

from twoscale_env.live.answering import answer
from twoscale_env.live.checks import measured_charges
from twoscale_env.live.choosing import choose, with_load
from twoscale_env.live.guard import LiveGuard
from twoscale_env.live.history import EXPORT_PRICE, FORECAST, LOAD, PRICE, REAL_TIME, History, series_origin
from twoscale_env.live.inverter import self_consumption
from twoscale_env.live.messages import Decision, Reading, export_price, net_load_kw
from twoscale_env.live.policy import LivePolicy
from twoscale_env.live.state import Choice, Span, State, resting_commitments, take_slow_charge
from twoscale_env.model.battery import charge_battery
from twoscale_env.scenarios.scenario import Scenario
from twoscale_env.simulation.observation import Layout, read
from twoscale_env.simulation.trailing import HISTORY_HOURS

LONGEST_GAP = timedelta(hours=HISTORY_HOURS)  # after a longer one, the site starts afresh
_OUTLOOK_HOURS = 12
_SOC_ERROR = 0.02  # of the capacity: how wrong the difference of two measured charges may be


class Site:
    """The state, the history and the policy's memory, kept in step.

    Attributes:
        seen: The observations that the policy has been shown and that are not stored yet, by slot.
    """

    def __init__(
        self, scenario: Scenario, policy: LivePolicy, guard: LiveGuard | None, state: State, history: History
    ) -> None:
        self.scenario, self.policy, self.guard, self.state, self.history = scenario, policy, guard, state, history
        self.plant, self._layout = scenario.plant, Layout(scenario)
        self.seen: dict[int, np.ndarray] = {}
        if state.baseline != (baseline := guard.settings.baseline if guard else None):
            state.baseline, state.account = baseline, None

    @classmethod
    def starting_with(cls, reading: Reading, scenario: Scenario, policy: LivePolicy, guard: LiveGuard | None) -> Site:
        history = History(scenario, series_origin(scenario))
        slow_soc, fast_soc = measured_charges(scenario, reading, [])
        state = State(
            scenario=scenario.to_dict(),
            entries=Layout(scenario).names,
            origin=history.origin,
            slot=history.slot_at(reading.time),
            fast_soc=fast_soc,
            commitments=resting_commitments(scenario.plant, slow_soc),
        )
        history.restart(state.slot)
        policy.restart()
        return cls(scenario, policy, guard, state, history)

    def decide(self, reading: Reading, notices: list[str]) -> Decision:
        state, history, slot = self.state, self.history, self.history.slot_at(reading.time)
        slow_soc, fast_soc = measured_charges(self.scenario, reading, notices)
        if state.last_reading and reading.time < state.last_reading:
            return self._answer_out_of_order(reading, fast_soc, notices)
        self._note_clock_change(reading.time, notices)
        self._record_prices_and_forecast(reading, slot, notices)

        load, is_first = net_load_kw(reading) * self.plant.slot_hours, state.last_reading is None
        if is_first or slot > state.slot or not state.choice:
            shown = self._mean_since_choice(load) if slot == state.slot + 1 and state.choice else load
            history.write(LOAD, slot, [shown])
            span = Span(history, state.slot, slot)
            if is_first:
                self._open(span)
            self._close_slots(span, slot, self._stray_charge(reading, fast_soc, notices), notices)
            if not state.readings:
                state.fast_soc, state.first_load = fast_soc, load
                take_slow_charge(self.plant, state, slow_soc)
            state.choice = self._choose(span, shown)
            history.forget_before(slot)
        state.load_sum, state.readings = state.load_sum + load, state.readings + 1
        history.write(LOAD, slot, [state.load_sum / state.readings])

        if not state.choice:
            field = "prices" if self.plant.retail else "real_time_price_per_kwh"
            notices.append(f"This slot's price is missing, so the battery self-consumes. Send it in `{field}`.")
        choice = state.choice or self._fallback("because this slot's price is not known")
        state.decision = answer(self.plant, history, state, reading, fast_soc, choice, notices)
        state.last_reading = reading.time
        return state.decision

    def _mean_since_choice(self, load: float) -> float:
        """Where readings come often, the mean of those since the last choice says more than the newest alone."""
        return (self.state.load_sum - self.state.first_load + load) / self.state.readings

    def _note_clock_change(self, time: datetime, notices: list[str]) -> None:
        if (last := self.state.last_reading) is not None:
            before, now = (self.history.start_of(self.history.slot_at(moment)) for moment in (last, time))
            if before.utcoffset() != now.utcoffset() or last.utcoffset() != time.utcoffset():
                notices.append(
                    f"The clock has changed from {last:%z} to {time:%z} in the readings, and from {before:%z} to "
                    f"{now:%z} at the site. Slots are counted in UTC, so none is lost or repeated."
                )

    def _record_prices_and_forecast(self, reading: Reading, slot: int, notices: list[str]) -> None:
        history, tariff = self.history, self.scenario.tariff
        history.write_steps(PRICE, {entry.start: entry.price_per_kwh for entry in reading.prices or ()}, slot)
        history.write_steps(EXPORT_PRICE, {entry.start: export_price(entry) for entry in reading.prices or ()}, slot)
        loads = {entry.start: net_load_kw(entry) * self.plant.slot_hours for entry in reading.forecast or ()}
        history.write_steps(FORECAST, loads, slot)
        if reading.real_time_price_per_kwh is not None:
            history.write(REAL_TIME, slot, [reading.real_time_price_per_kwh])
        if tariff and reading.real_time_price_per_kwh is not None:
            notices.append("`real_time_price_per_kwh` has no effect under a tariff.")
        if tariff and reading.prices and not tariff.uses_spot:
            notices.append("`prices` has no effect, because the scenario's tariff has no `spot` part.")
        if reading.forecast and not self.scenario.forecast.hours:
            notices.append("`forecast` shapes the plan alone. For mpc and sdp to decide on it, set forecast.hours.")

    def _open(self, span: Span) -> None:
        """An episode starts with a period, so the policy is shown any slots of it that have passed."""
        span.open_meter(self.state)
        for slot in range(self.state.slot - self.state.slot % self.plant.slots_per_period, self.state.slot):
            self._show(slot, span.observation(self.state, slot))

    def _show(self, slot: int, row: np.ndarray) -> None:
        self.policy.see(row, [])
        self.seen[slot] = row

    def _stray_charge(self, reading: Reading, fast_soc: float, notices: list[str]) -> float | None:
        """What the battery took in the slot that has just ended, if the rule allows that at no load."""
        state, fast, hours = self.state, self.plant.fast, self.plant.slot_hours
        slots_past_its_end = (reading.time - self.history.start_of(state.slot + 1)) / timedelta(hours=hours)
        if not (state.choice and 0.0 <= slots_past_its_end < 1.0):
            return None
        stored = fast_soc - charge_battery(fast, state.fast_soc, 0.0)[1]
        charge = stored / fast.charge_efficiency if stored > 0.0 else stored * fast.discharge_efficiency
        slack = _SOC_ERROR * fast.capacity + slots_past_its_end * max(fast.max_charge, fast.max_discharge)
        _, lowest, highest = state.choice.rule
        if lowest * hours - slack <= charge <= highest * hours + slack:
            return None
        notices.append(
            f"In the last slot the battery took {charge / hours:.3g} kW, and was told {lowest:.3g} to {highest:.3g} "
            "kW. The accounts follow what it took. Check that the inverter applies the decisions."
        )
        return charge

    def _close_slots(self, span: Span, stop: int, stray_charge: float | None, notices: list[str]) -> None:
        """Play the slots before `stop` at their mean loads, as the inverter did: by their rule, or else on its own."""
        state, plant, hours = self.state, self.plant, self.plant.slot_hours
        if (missed := stop - state.slot - 1) > 0:
            notices.append(
                f"No reading came for {missed} slot{'s' * (missed > 1)}. There the load is taken to have been the "
                "usual one, with the battery self-consuming and nothing new committed."
            )
        while state.slot < stop:
            row, load = span.observation(state), span.load(state.slot)
            slow_charge = state.commitments[0].charge / plant.slots_per_period
            if not state.choice:
                self._show(state.slot, row.copy())
            if not state.readings:  # a guess must not raise the month's peak
                load = min(load, read(plant, row.tolist()).peak - slow_charge)
            choice = state.choice or self._fallback("")
            by_rule = float(choice.rule.charge((load + slow_charge) / hours)) * hours
            played = span.play(state, load, by_rule if stray_charge is None else stray_charge, choice.commitment)
            if self.guard:
                self.guard.book(state, with_load(plant, row, load), played)
            state.choice, state.load_sum, state.readings = None, 0.0, 0

    def _fallback(self, why: str) -> Choice:
        return Choice(rule=self_consumption(self.plant), why=why)

    def _choose(self, span: Span, load: float) -> Choice | None:
        """None while this slot's own price is missing."""
        state, slot, row, T = self.state, self.state.slot, span.observation(self.state), self.plant.slots_per_period
        missing = self._first_missing_price(row)
        if missing == slot if self.plant.retail else np.isnan(self.history.read(REAL_TIME, slot)[0]):
            return None
        choice = choose(self.plant, self.policy, self.guard, state, row, load, self.history.loads_around(slot))
        self.seen[slot] = row
        if missing is not None:
            choice.notices.append(
                f"`prices` lacks those from {self.history.start_of(missing):%Y-%m-%d %H:%M}, which should be "
                "published by now. They are guessed from earlier days."
            )
            committed = self.history.read(PRICE, slot + 1 + self.plant.lead * T, T)
            if choice.commitment and not self.plant.retail and np.isnan(committed).any():
                choice.notices.append("Nothing is committed for a period whose time-ahead price is missing.")
                choice.commitment = None
        (buy, sell), coming = span.prices(slot), span.coming_price(slot, self.scenario.time.periods_in(_OUTLOOK_HOURS))
        choice.why += (
            f"while a kWh costs {buy:.3g} {self.scenario.currency} and sells for {sell:.3g}, against an expected mean "
            f"cost of {coming:.3g} over the next {_OUTLOOK_HOURS} hours"
        )
        return choice

    def _first_missing_price(self, row: np.ndarray) -> int | None:
        """The first slot whose price this observation takes to be published, and that no reading has given."""
        slot, T, tariff = self.state.slot, self.plant.slots_per_period, self.scenario.tariff
        if tariff and not tariff.uses_spot:
            return None
        last = (slot + 1) // T + self.plant.lead
        if tariff:
            last = slot // T + round(self._layout.decode(row)["published_hours"] / (T * self.plant.slot_hours))
        missing = np.isnan(self.history.read(PRICE, slot, (last + 1) * T - slot))
        return slot + int(missing.argmax()) if missing.any() else None

    def _answer_out_of_order(self, reading: Reading, fast_soc: float, notices: list[str]) -> Decision:
        notices.append(
            f"This reading is older than that of {self.state.last_reading:%Y-%m-%d %H:%M:%S%z}, and is not recorded. "
            "If that one came from a clock that was ahead, wait until then, or start with a new state file."
        )
        standing = self.state.choice if self.history.slot_at(reading.time) == self.state.slot else None
        choice = standing or self._fallback("because this reading is out of order")
        return answer(self.plant, self.history, self.state, reading, fast_soc, choice, notices)
