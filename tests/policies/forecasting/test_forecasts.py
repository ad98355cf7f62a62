"""What the planners fit on, and what they expect."""

import numpy as np
import pytest

from twoscale_env import InputError
from twoscale_env.policies import make_policy
from twoscale_env.policies.forecasting.markov_chains import fit_price_errors

from helpers import frame_of, made_up_frame, make, play, site


def forecasts(scenario, steps, **arguments):
    """The default forecaster's answers in the test split, and the planner that got them."""
    env, answers = make(scenario, "test"), []
    planner = make_policy("sdp", env, **arguments)
    fitted = planner._forecaster
    planner._forecaster = lambda *asked: answers.append(fitted(*asked)) or answers[-1]
    play(env, planner, steps=steps)
    return np.array(answers)


def test_held_out_days_are_not_fitted_on_and_all_others_are():
    def with_other(day):
        frame = made_up_frame(20)
        frame.loc[frame.index // 288 == day, ["load_kw", "time_ahead_price", "real_time_price"]] *= 3
        return forecasts(site(frame), 36, held_out=(np.datetime64("2024-01-04"), np.datetime64("2024-01-11")))

    plain = with_other(None)
    assert [np.allclose(with_other(day), plain, atol=1e-5) for day in (2, 3, 9, 10, 14)] == [
        False,
        True,
        True,
        False,
        False,
    ]
    with pytest.raises(InputError, match="No day is left"):
        make_policy("sdp", make(site()), held_out=(np.datetime64("2023-01-01"), np.datetime64("2025-01-01")))


@pytest.mark.parametrize("timezone", ["UTC", "Asia/Tokyo"])
def test_the_first_day_s_hump_is_foreseen(timezone):
    day = np.where(np.arange(24) // 4 == 3, 24.0, 6.0)
    loads = forecasts(site(frame_of(np.tile(day, 20).repeat(12), 40.0, 40.0), timezone=timezone), 12)[0, 0]
    np.testing.assert_allclose(12 * loads[:23], day[1:], rtol=0.15)


def test_the_error_chain_recovers_an_autoregression():
    shocks = np.random.default_rng(0).normal(0, 1, (4000, 30))
    errors = np.column_stack([shocks[:, : k + 1] @ 0.8 ** np.arange(k, -1, -1) for k in range(30)])
    states, transitions = fit_price_errors(errors)
    np.testing.assert_allclose(transitions @ states, 0.8 * states, atol=0.1)
    assert transitions[3] @ states**2 == pytest.approx(1, rel=0.1)
