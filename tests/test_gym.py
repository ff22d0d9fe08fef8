"""The write rule's environment, and both environments' vector forms."""

import gymnasium
import numpy as np
import pytest
from conftest import slow
from gymnasium.utils.env_checker import check_env

import irsemu
from irsemu.gym import WriteAgentScheme
from irsemu.inputs.scenario import BUILT_IN


def agent_of(count):
    return lambda seen: np.sin(50 * seen[..., :1] + seen[..., -1:] + np.arange(count))


@pytest.mark.parametrize(
    "scenario", ["three-users", *slow(*(name for name in BUILT_IN if name != "three-users"))]
)
def test_the_reward_is_the_effective_rate_that_the_agent_has_as_a_scheme(scenario):
    keys = {"scenario": scenario, "codebook.size": 3}
    env = gymnasium.make("irsemu/Write-v0", scenario=keys, blocks=4, probes=1, bits=2)
    agent, rewards = agent_of(env.action_space.shape[0]), []
    observation, _ = env.reset(seed=3, options={"episode": 0})
    for block in range(4):
        assert env.observation_space.contains(observation)
        observation, reward, _, truncated, _ = env.step(agent(observation))
        assert truncated == (block == 3)
        rewards.append(reward)
    options = {"agent": agent, "probes": 1, "bits": 2}
    settings = {"episodes": 1, "blocks": 4, "seed": 3, "transport": "inproc"}
    result = irsemu.run(keys, scheme=WriteAgentScheme, options=options, **settings)
    assert np.mean(rewards) == pytest.approx(result.effective_rate_mbps)
    assert result.effective_rate_mbps < result.rate_mbps


def test_an_action_names_a_level_and_the_channel_follows():
    env = gymnasium.make("irsemu/Write-v0", scenario={"irs.cell": "ideal"}, bits=1)
    check_env(env.unwrapped, skip_render_check=True)
    env.reset(seed=0)
    action = np.array([-1, -0.1, 0.1, 1, 1, 1, 1, 1, 1, 1], np.float32)
    observation, reward, _, _, info = env.step(action)
    # The ideal cell's two levels are a quarter and three quarters of the way.
    rate = next(irsemu.channels({"irs.cell": "ideal"}, training=True)).rate_mbps(
        0.4 + 2.3 * np.where(action > 0, 0.75, 0.25)
    )
    assert info["rate_mbps"] == pytest.approx(rate, rel=1e-3)
    assert reward == pytest.approx(info["rate_mbps"] * (1 - 410 / 5000))
    np.testing.assert_array_equal(observation[-10:], np.sign(action) / 2)


@pytest.mark.parametrize("name", ["irsemu/Dpic-v0", "irsemu/Write-v0"])
def test_a_vector_has_the_single_environments_episodes_and_then_the_next(name):
    # So many paths that the channel grants only two lanes at a time.
    settings = {"scenario": {"channel.paths": 200, "irs.columns": 1000}, "blocks": 2}
    many, one = gymnasium.make_vec(name, 3, **settings), gymnasium.make(name, **settings)
    action = np.linspace(-1, 1, 10, dtype=np.float32)
    steps = [many.reset(seed=1), *(many.step(np.tile(action, (3, 1))) for _ in range(3))]
    one.reset(seed=1)
    one.reset()
    np.testing.assert_allclose(one.reset()[0], steps[0][0][2], rtol=1e-4)
    for _, rewards, _, truncated, infos in steps[1:3]:
        _, reward, _, is_over, info = one.step(action)
        assert (rewards[2], truncated[2]) == (pytest.approx(reward), is_over)
        assert infos["rate_mbps"][2] == pytest.approx(info["rate_mbps"])
    np.testing.assert_allclose(one.reset()[0], steps[3][0][0], rtol=1e-4)


def test_a_torch_module_may_take_arrays_or_tensors_and_a_wrong_one_is_explained():
    import torch

    class TakesArrays(torch.nn.Linear):
        def forward(self, observations):
            return super().forward(torch.from_numpy(observations)).detach().numpy()

    plain, converting = torch.nn.Linear(50, 10), TakesArrays(50, 10)
    converting.load_state_dict(plain.state_dict())
    settings = {"scheme": WriteAgentScheme, "episodes": 2, "blocks": 2, "transport": "inproc"}
    first, second = (irsemu.run(options={"agent": a}, **settings) for a in (plain, converting))
    assert first.rate_mbps == second.rate_mbps
    with pytest.raises(irsemu.RunError, match="has 30 numbers: are the scenario, M"):
        irsemu.run(size=2, options={"agent": plain}, **settings)
