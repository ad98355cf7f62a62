"""A policy reads the environment's own observations and writes its own actions, or says that it cannot."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

from twoscale_env import InputError, Notice
from twoscale_env.policies import make_policy

from helpers import ENV_ID, make, play, quiet_policy, site


def batch(**arguments):
    return gym.make_vec(ENV_ID, 2, scenario=site(), **arguments)


def normalised_by_stable_baselines(_):
    vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
    return vec_env.VecNormalize(vec_env.DummyVecEnv([lambda: make(site())]))


@pytest.mark.parametrize(
    ("wrap", "name"),
    [
        (lambda env: wrappers.RecordEpisodeStatistics(wrappers.NormalizeObservation(env)), "NormalizeObservation"),
        (lambda env: wrappers.RescaleAction(env, np.float32(0), np.float32(1)), "RescaleAction"),
        (lambda env: wrappers.FrameStackObservation(env, 2), "FrameStackObservation"),
        (lambda _: wrappers.vector.NormalizeObservation(batch()), "NormalizeObservation"),
        (lambda _: batch(vectorization_mode="sync", wrappers=[wrappers.NormalizeObservation]), "NormalizeObservation"),
        (normalised_by_stable_baselines, "VecNormalize"),
    ],
)
def test_a_wrapper_that_changes_their_meaning_is_refused(wrap, name):
    with pytest.raises(InputError, match=f"without {name}"):
        make_policy("threshold", wrap(make(site())))


def test_one_that_may_is_named():
    with pytest.warns(Notice, match="TransformObservation may change the observations"):
        make_policy("threshold", wrappers.TransformObservation(make(site()), np.negative, None))


@pytest.mark.filterwarnings("error")
def test_harmless_ones_change_nothing():
    plain = make(site(), episode_days=1)
    wrapped = wrappers.NormalizeReward(wrappers.ClipAction(wrappers.FlattenObservation(make(site(), episode_days=1))))
    assert np.array_equal(*(play(env, make_policy("threshold", env))[1] for env in (plain, wrapped)))
    make_policy("idle", wrappers.NormalizeObservation(plain))


@pytest.mark.parametrize("name", ["oracle", "threshold", "apg"])
def test_copies_of_different_sites_are_refused(name):
    def copies(*scenarios):
        return gym.vector.SyncVectorEnv([lambda one=one: make(one) for one in scenarios])

    with pytest.raises(InputError, match="Copy 1 of this vector environment differs from copy 0 in fast"):
        make_policy(name, copies(site(), site(fast={"capacity_kwh": 10})))
    quiet_policy(name, copies(site(), site(name="the same under another name")))
