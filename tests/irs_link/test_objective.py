"""Several users' rates, against receivers and precoders that are worked out in full."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain_model import plain_mmse_bits, plain_wmmse_bits

from irs_link.objective import Objective
from irsemu.results.stats import Estimate
from irsemu.results.users import fairness


def gaussian(seed, *shape):
    return np.random.default_rng(seed).normal(0, 0.5**0.5, (*shape, 2)).view(complex)[..., 0]


@given(st.integers(0, 999), st.integers(1, 6), st.integers(1, 5), st.floats(-40, 60))
def test_the_uplink_is_an_mmse_receiver_in_each_sub_band(seed, users, antennas, snr_db):
    h_eff, snr = gaussian(seed, 2, users, 2, antennas), 10 ** (snr_db / 10)
    weights = tuple(range(1, users + 1))
    by_band = [plain_mmse_bits(h * snr**0.5) for h in h_eff[1].swapaxes(0, 1)]
    objective, expected = Objective(3.0, snr, weights), 3 * np.mean(by_band, axis=0)
    np.testing.assert_allclose(objective.user_rates_bps(h_eff)[1], expected, rtol=1e-6)
    assert objective.rate_bps(h_eff)[1] == pytest.approx(expected @ weights, rel=1e-6)


@pytest.mark.parametrize(("users", "antennas", "snr"), [(4, 4, 3), (2, 5, 100), (3, 2, 10)])
def test_the_downlink_is_that_of_a_separate_wmmse(users, antennas, snr):
    h_eff, weights = gaussian(users, 8, users, 1, antennas), np.linspace(1, 2, users)
    # With more users than antennas, each choice of whom to serve has an optimum of its own.
    choices = [*map(list, combinations(range(users), min(users, antennas)))]
    expected = [
        max(plain_wmmse_bits(h[own, 0] * snr**0.5, weights[own]) @ weights[own] for own in choices)
        for h in h_eff
    ]
    actual = Objective(1.0, snr, tuple(weights), is_downlink=True).rate_bps(h_eff)
    assert actual.mean() == pytest.approx(np.mean(expected), rel=0.01)


@given(st.integers(0, 999), st.integers(2, 5), st.integers(1, 4), st.floats(-20, 60))
def test_the_downlink_never_loses_to_serving_one_user(seed, users, antennas, snr_db):
    h_eff, weights = gaussian(seed, 20, users, 1, antennas), 3.0 ** np.arange(users)
    alone = weights * np.log2(1 + 10 ** (snr_db / 10) * np.sum(abs(h_eff) ** 2, axis=(2, 3)))
    rates = Objective(1.0, 10 ** (snr_db / 10), tuple(weights), is_downlink=True).rate_bps(h_eff)
    assert (rates >= alone.max(axis=1) * (1 - 1e-9)).all()


def test_orthogonal_users_get_water_filling_in_the_downlink():
    h_eff = np.diag([4, 2j, 0.1])[:, None]
    # The level is (1 + 1/16 + 1/4) / 2, which is far below the third user's 100.
    expected = np.log2([16 * 21 / 32, 4 * 21 / 32, 1])
    actual = Objective(1.0, 1.0, (1, 1, 1), is_downlink=True).user_rates_bps(h_eff)
    np.testing.assert_allclose(actual, expected, atol=2e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("is_downlink", [False, True])
def test_no_signal_and_no_weight_give_no_rate(is_downlink):
    h_eff = gaussian(0, 3, 2, 1, 2)
    h_eff[0], h_eff[1, 0] = 0, 0
    rates = Objective(1.0, 1.0, (1, 1), is_downlink).user_rates_bps(h_eff)
    alone = np.log2(1 + np.sum(abs(h_eff[:, 1]) ** 2, axis=(1, 2)))
    np.testing.assert_allclose(rates[:2], [[0, 0], [0, alone[1]]], atol=1e-9)
    if is_downlink:
        rates = Objective(1.0, 1.0, (0, 1), is_downlink).user_rates_bps(h_eff)
        np.testing.assert_allclose(rates[2], [0, alone[2]], atol=1e-9)


@given(st.integers(0, 999), st.integers(1, 4), st.integers(1, 3))
def test_the_slope_is_the_rates_gradient(seed, users, subbands):
    h_eff, change = gaussian(seed, 2, users, subbands, 3)
    objective = Objective(np.log(2), 5.0, tuple(range(1, users + 1)))
    nats, slope = objective.slope(h_eff)
    assert nats == pytest.approx(objective.rate_bps(h_eff))
    rise = objective.rate_bps(h_eff + 1e-6 * change) - objective.rate_bps(h_eff - 1e-6 * change)
    assert np.sum(slope * change).real == pytest.approx(rise / 2e-6, abs=1e-5)


def test_jains_index():
    rates = np.array([[2, 2, 2], [5, 0, 0], [1, 2, 3], [0, 0, 0]])
    np.testing.assert_allclose(fairness(rates), [1, 1 / 3, 36 / 42, 1])


def test_a_small_rate_is_printed_with_enough_decimals():
    assert f"{Estimate(0.15612, 0.0021):.1f}" == "0.156 ± 0.002"
    assert f"{Estimate(0.14, 0.05):+.2f}" == "+0.14 ± 0.05"
    assert f"{Estimate(0, 0):.2f}" == "0.00 ± 0.00"
