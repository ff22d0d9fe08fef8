"""DDPG against torch's own autograd, the replay buffer, policies and checkpoints."""

import copy
import signal
import time
from contextlib import closing

import numpy as np
import pytest
import torch

import irsemu
from bs_node.policy import SHIPPED, Policy
from bs_node.schemes.base import Observation
from bs_node.schemes.dpic import Dpic, Sdpic
from bs_node.training.ddpg import Agents
from bs_node.training.recipe import RECIPES, Recipe
from bs_node.training.replay import Replay

SMALL = {"agents": 2, "blocks": 8, "lanes": 8, "transport": "inproc", "threads": 1}


def as_module(layers):
    modules = []
    for weight, bias in layers:
        linear = torch.nn.Linear(*weight.shape)
        linear.load_state_dict({"weight": weight.T, "bias": bias})
        modules += [linear, torch.nn.ReLU()]
    return torch.nn.Sequential(*modules[:-1])


def test_updates_equal_textbook_ddpg():
    recipe, rng, scale = Recipe(agents=2, hidden=(12, 9), batch=16), np.random.default_rng(0), 5.75
    with closing(Agents(recipe, 4, 3, scale, rng, threads=2)) as agents:
        actor, critic = as_module(agents.actors[1].layers), as_module(agents.critics[1].layers)
        targets = copy.deepcopy(actor), copy.deepcopy(critic)
        actor_adam = torch.optim.Adam(actor.parameters(), 3e-4)
        critic_adam = torch.optim.Adam(critic.parameters(), 3e-3)
        for _ in range(25):
            batches = rng.normal(size=(2, 16, 12)).astype(np.float32)
            acted = agents.step(batches, batches[:, :5, :4].copy())
            s, a, r, s2 = torch.from_numpy(batches[1]).split([4, 3, 1, 4], 1)
            with torch.no_grad():
                y = r + 0.9 * targets[1](torch.cat((s2, scale * targets[0](s2).tanh()), 1))
            critic_adam.zero_grad()
            torch.nn.functional.mse_loss(critic(torch.cat((s, a), 1)), y).backward()
            critic_adam.step()
            actor_adam.zero_grad()
            (-critic(torch.cat((s, scale * actor(s).tanh()), 1)).mean()).backward()
            actor_adam.step()
            for target, network in zip(targets, (actor, critic), strict=True):
                for old, new in zip(target.parameters(), network.parameters(), strict=True):
                    old.data.mul_(0.995).add_(0.005 * new.data)
    ours = (
        agents.actors[1].layers,
        agents.critics[1].layers,
        agents.actors[1].target,
        agents.critics[1].target,
    )
    for layers, module in zip(ours, (actor, critic, *targets), strict=True):
        torch.testing.assert_close(
            as_module(layers).state_dict(), module.state_dict(), atol=2e-6, rtol=0
        )
    np.testing.assert_allclose(acted[1], actor(s[:5]).tanh().detach(), atol=1e-5)


def test_replay_returns_only_whole_recent_transitions():
    recipe = Recipe(agents=2, episodes=99, blocks=3, lanes=2, buffer=12, batch=4)
    replay, rng = Replay(recipe, 1, 1), np.random.default_rng(0)
    assert replay.sample(0, 1, rng) is None
    for number, block in list(np.ndindex(4, 3))[:-1]:
        # A state spells its round, block, lane and agent.
        states = (1000 * number + 100 * block + np.array([[0, 1], [10, 11]]))[..., None]
        replay.add(number, block, states, -states, 2 * states[..., 0], states + 100)
    rows = np.concatenate([replay.sample(3, 2, rng) for _ in range(50)], axis=1)
    state, action, reward, following = rows.T
    np.testing.assert_array_equal([action, reward, following], [-state, 2 * state, state + 100])
    assert (state % 10 == [0, 1]).all()
    assert set((state // 100).ravel()) == {20, 21, 22, 30, 31}


@pytest.mark.parametrize(("agents", "size"), [(None, 11), (None, 3), (1, 3)])
def test_inference_is_the_papers_with_codewords_dealt_in_turn(agents, size):
    scenario, rng = irsemu.load_scenario(None, {"codebook.size": size}), np.random.default_rng(1)
    policy = Policy.load(SHIPPED / "dpic.safetensors")
    scheme = (Sdpic if agents else Dpic)(scenario, policy)
    h = 3e-5 * (rng.normal(size=(2, size, 5)) + 1j * rng.normal(size=(2, size, 5)))
    codes = rng.integers(0, 65536, (2, size, 10)).astype(np.uint16)
    steered = scheme.steer(Observation(0, h, codes, scenario.radio))
    t = {name: tensor.astype(float) for name, tensor in policy.tensors.items()}
    for lane, m in np.ndindex(2, size):
        agent, scaled = m % (agents or 8), h[lane, m] * (1e10 / 50) ** 0.5
        x = np.r_[scaled.real, scaled.imag, 0.4 + 2.3 * codes[lane, m] / 65535]
        x = (x - t["state_offset"]) * t["state_scale"]
        for layer in "01":
            x = np.maximum(x @ t[f"weight{layer}"][agent] + t[f"bias{layer}"][agent, 0], 0)
        wish = 16384 * np.tanh(x @ t["weight2"][agent] + t["bias2"][agent, 0])
        assert steered[lane, m] == np.linalg.norm(scheme.directions - wish, axis=1).argmin()


@pytest.mark.slow
def test_training_learns_and_its_policy_runs(cli):
    done = cli.json("train", "--agents", 1, "--episodes", 960, "--out", "t")
    assert done["updates"] == 30 * 50 - 4
    assert (
        done["command"]
        == "irsemu train --scheme mdpic --recipe quick --agents 1 --episodes 960 --seed 1000"
    )
    learned = irsemu.run(scheme="sdpic", size=1, policy=cli.folder / "t", transport="inproc")
    # With one codeword, a walk that has learned nothing gets about 29 Mbit/s.
    assert learned.effective_rate_mbps > 33
    scores = [s for s in done["curve"]["validation_effective_rate_mbps"] if s is not None]
    assert done["validation_effective_rate_mbps"] == pytest.approx(max(scores))


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.slow
def test_a_resumed_training_is_the_unbroken_one(cli, stop):
    whole = irsemu.train(out=cli.folder / "whole", episodes=96, **SMALL)
    words = [word for key, value in SMALL.items() for word in (f"--{key}", value)]
    process = cli.start("train", "--episodes", 96, *words, "--out", "cut")
    while not (cli.folder / "cut/checkpoint.safetensors").exists():
        assert process.poll() is None
        time.sleep(0.01)
    process.send_signal(stop)
    assert process.wait() != 0
    assert ("irsemu train --resume --out cut" in process.stderr.read()) == (stop == signal.SIGINT)
    assert not (cli.folder / "cut/policy.safetensors").exists()
    with pytest.raises(irsemu.InputError, match="or add --resume"):
        irsemu.train(out=cli.folder / "cut", episodes=96, **SMALL)
    with pytest.raises(irsemu.InputError, match="was made with seed = 1000, not 7"):
        irsemu.train(out=cli.folder / "cut", resume=True, seed=7)
    resumed = irsemu.train(out=cli.folder / "cut", resume=True, threads=2)
    assert resumed.curve == whole.curve
    assert resumed.policy.read_bytes() == whole.policy.read_bytes()


def test_files_that_are_not_policies_are_refused(tmp_path):
    whole = (SHIPPED / "dpic.safetensors").read_bytes()
    for data, message in (
        (whole[:-100], "cannot read this policy"),
        (b"\x80\x04K\x01.", "cannot read this policy"),
        (whole.replace(b'\\"version\\": 1', b'\\"version\\": 9', 1), "is of version 9"),
        (whole.replace(b'"bias1"', b'"bias7"'), "bias1 is missing"),
    ):
        (tmp_path / "p").write_bytes(data)
        with pytest.raises(irsemu.InputError, match=message):
            irsemu.run(scheme="mdpic", policy=tmp_path / "p")


def test_a_device_that_torch_lacks_is_refused(tmp_path):
    with pytest.raises(irsemu.InputError, match="--device abacus"):
        irsemu.train(out=tmp_path, device="abacus")


def test_minutes_state_is_blind_to_the_common_phase_and_a_start_is_the_fits_codebook(tmp_path):
    settings = {"episodes": 4, "blocks": 3, "transport": "inproc"}
    policy = irsemu.train(recipe="minute", agents=1, out=tmp_path, **settings).policy
    for source, is_blind in ((policy, True), (None, False)):
        clean, turned = (
            irsemu.run({"bs.phase_noise_deg": degrees}, scheme="mdpic", policy=source, **settings)
            for degrees in (0, 90)
        )
        assert (clean.rate_mbps == pytest.approx(turned.rate_mbps)) == is_blind
    started = irsemu.run(scheme="mdpic", options={"start": "fitted"}, **settings)
    best = irsemu.run(codebook=irsemu.schemes.Static(irsemu.Scenario()).initial_codes(), **settings)
    assert started.by_block["rate_mbps"][0] == pytest.approx(best.by_block["rate_mbps"][0], 0.01)
    assert started.by_block["rate_mbps"][0] > clean.by_block["rate_mbps"][0] + 5


def test_compare_trains_dpic_only_where_no_policy_fits(tmp_path, monkeypatch):
    short = RECIPES["minute"].model_copy(
        update={"episodes": 2, "blocks": 2, "validation_episodes": 2}
    )
    monkeypatch.setitem(RECIPES, "minute", short.model_copy(update={"lanes": 2}))
    settings = {"schemes": ["mdpic", "ra"], "sizes": [2], "episodes": 2, "transport": "inproc"}
    assert "add --train" in irsemu.compare({"irs.groups": 5}, **settings).skipped[0].reason
    for more in ({}, {"resume": True}, {"overwrite": True}):
        done = irsemu.compare({"irs.groups": 5}, train=True, out=tmp_path, **settings, **more)
        assert "--recipe minute" in done.best("mdpic").policy["command"]
    shipped = irsemu.compare(train=True, out=tmp_path, overwrite=True, **settings)
    assert shipped.best("mdpic").policy["source"].startswith("shipped")
    assert not (tmp_path / "dpic").exists()
