"""`ppo-unaided` on the fleet."""

import gymnasium as gym
import numpy as np

from twoscale_env import FleetObservation
from twoscale_env.fleet.episodes import played_scenario
from twoscale_env.policies.networks.meter import meter_actions
from twoscale_env.train import UnaidedReward
from twoscale_env.train.sb3.fleet_env import FleetTrainingEnv


def test_each_copy_has_the_head_and_the_reward_of_its_site_alone():
    copies, steps = 12, 200  # past the end of an hourly site's week
    env = FleetTrainingEnv(copies, 6, {"network": {"inputs": FleetObservation.names}})
    env.seed(3)
    env.reset()
    names = [env.site_names[site] for site in env._copies["site"]]
    assert {name.split("-")[1] for name in names} == {"home", "business", "microgrid"}
    outputs = np.random.default_rng(0).uniform(-1, 1, (steps, copies, 3))
    played = [env.step(output) for output in outputs]
    assert any(ended.any() for _, _, ended, _ in played)
    for i, name in enumerate(names):
        site = played_scenario(name, "train")
        one, plant, ended = UnaidedReward(gym.make("TwoScaleMicrogrid-v0", scenario=site)), site.plant, False
        row, _ = one.reset(seed=3 + i)
        for output, (_, rewards, ends, infos) in zip(outputs[:, i], played, strict=True):
            row, reward, _, ended, _ = one.step(meter_actions(plant, row[None].astype(float), output[None])[0])
            assert ends[i] == ended
            assert abs(rewards[i] - reward) < 1e-3, name
            if ended:
                final = env.scaling.apply(FleetObservation(site)(row))
                np.testing.assert_allclose(infos[i]["terminal_observation"], final, atol=1e-3)
                break
