"""Batches of channels, and the rate that torch differentiates."""

import numpy as np
import pytest
from conftest import needs_torch

import irsemu

SMALL = {"irs.columns": 4, "irs.rows": 2, "irs.groups": 4, "channel.reference_gain_db": -20}
KINDS = [
    {},
    {"ue.count": 2, "ue.weights": [1, 3], "radio.subbands": 2},
    {"ue.count": 2, "radio.direction": "downlink", "channel.model": "rician"},
    {"irs.cell": "ideal", "channel.model": "rician", "ue.count": 2},
]


def first_batch(keys, **more):
    return next(irsemu.channels(keys, episodes=3, batch=3, **more))


@pytest.mark.parametrize("keys", KINDS)
def test_a_batch_has_the_channels_of_its_episodes_and_the_links_own_rate(keys):
    codes = np.array([[0, 9000, 20000, 65535]])
    batches = list(irsemu.channels(SMALL | keys, episodes=3, blocks=2, batch=2, seed=4))
    assert [(b.episodes.tolist(), b.block) for b in batches[1:3]] == [([0, 1], 1), ([2], 0)]
    *_, channel = irsemu.channels(SMALL | keys, episodes=[1], blocks=2, seed=4)
    for link in ("ue_bs", "ue_irs", "ue_irs_deg", "irs_bs"):
        np.testing.assert_allclose(getattr(batches[1], link)[1], getattr(channel, link))
    rates = np.mean([b.rate_mbps(0.4 + 2.3 * codes / 65535) for b in batches[:2]], axis=0)
    settings = {"episodes": 2, "blocks": 2, "seed": 4, "transport": "inproc"}
    result = irsemu.run(SMALL | keys, codebook=codes, options={"unit": "code"}, **settings)
    np.testing.assert_allclose(rates, result.episode_rate_mbps)


def test_training_episodes_are_those_that_no_run_meets():
    batch = first_batch(None, training=True)
    assert batch.episodes.tolist() == [2**31, 2**31 + 1, 2**31 + 2]
    assert not np.allclose(batch.ue_bs, first_batch(None).ue_bs, atol=0)
    np.testing.assert_allclose(batch.ue_bs[0], next(irsemu.channels(training=True)).ue_bs)
    with pytest.raises(irsemu.InputError, match="first axis must be the 3 episodes"):
        batch.rate_mbps(np.ones((2, 10)))


@needs_torch
@pytest.mark.parametrize("keys", KINDS)
def test_torch_has_the_same_rate_and_its_true_slope(keys):
    import torch

    batch = first_batch(SMALL | keys)
    c_pf = torch.tensor(np.random.default_rng(0).uniform(0.5, 2, (3, 2, 4)), requires_grad=True)
    np.testing.assert_array_equal(
        batch.rate_mbps(c_pf).detach(), batch.rate_mbps(c_pf.detach().numpy())
    )
    # The downlink's precoder is an iteration that has nearly converged.
    slack = 0.03 if "radio.direction" in keys else 1e-5
    assert torch.autograd.gradcheck(batch.rate_mbps, c_pf, atol=slack, rtol=slack)
    shared = c_pf[:1, 0].detach().requires_grad_()
    assert torch.autograd.gradcheck(lambda c: 1e6 * batch.h_eff(c), shared)
    assert batch.rate_mbps(c_pf.float()).dtype == torch.float32
    for kind in (torch.int64, torch.bfloat16):
        found = batch.rate_mbps(torch.ones(1, 4, dtype=kind))
        np.testing.assert_allclose(found, batch.rate_mbps(np.ones((1, 4))), rtol=1e-6)


@needs_torch
def test_a_state_cells_slope_leads_to_a_better_pattern():
    import torch

    batch = first_batch("one-bit")
    c_pf = torch.full((3, 256), 1.0, requires_grad=True)
    (before := batch.rate_mbps(c_pf)).sum().backward()
    assert (batch.rate_mbps(torch.where(c_pf.grad > 0, 2.7, 0.4)) > before + 10).all()
