"""The physics, against values and formulas that are worked out here, apart from the product."""

import cmath
import math
from itertools import islice

import numpy as np
import pytest
from plain_model import plain_gamma

from channel_node.sources.fading import fade
from channel_node.sources.paths import block_channels
from irs_link.scenario.cell import cell_of
from irsemu import Scenario, load_scenario


def history(scenario, episodes, blocks, seed=3):
    return next(fade(scenario, seed, np.arange(episodes), blocks))


@pytest.mark.parametrize(
    ("c_pf", "angle_deg", "gamma"),
    [
        (0.4, 0, -0.809934 + 0.574892j),
        (1.0, 0, 0.778078 + 0.054358j),
        (2.7, 0, -0.826050 - 0.488784j),
        (1.0, 45, 0.046540 + 0.875970j),
        (1.0, -45, 0.046540 + 0.875970j),
        (1.5, 60, 0.681173 - 0.088654j),
        (2.0, 90, 0.383348 - 0.568089j),
    ],
)
def test_gamma_has_the_reference_values(c_pf, angle_deg, gamma):
    value = cell_of(Scenario()).gamma(np.array([c_pf]), np.array([float(angle_deg)]))[0, 0]
    assert abs(value - gamma) < 1e-5


@pytest.mark.parametrize(
    "overrides",
    [{}, {"irs.columns": 21, "irs.groups": 3, "irs.rows": 2, "bs.antennas": 1, "channel.paths": 4}],
)
def test_grouped_channel_equals_the_sum_over_atoms(overrides):
    scenario = load_scenario(None, overrides | {"channel.incident_deg": [-90, 90]})
    irs, lanes, block = scenario.irs, 2, 3
    paths = history(scenario, lanes, block + 1)
    channels = block_channels(scenario, 3, np.arange(lanes))
    c_pf = np.random.default_rng(0).uniform(0.4, 2.7, (lanes, 2, irs.groups))
    actual = next(islice(channels, block, None)).effective(c_pf)[:, :, 0, 0]

    def phase(spacing, n, angle):
        return cmath.exp(2j * math.pi * spacing * n * math.sin(angle))

    for lane, word, antenna in np.ndindex(actual.shape):
        p = type(paths)(*(field[block, lane] for field in paths))
        direct = zip(p.direct_gain, p.direct_arrival_rad, strict=True)
        h = sum(g * phase(0.5, antenna, a) for g, a in direct)
        for atom in range(irs.columns * irs.rows):
            n = atom % irs.columns
            c = c_pf[lane, word, n // (irs.columns // irs.groups)]
            onward = zip(
                p.reflected_gain, p.reflected_departure_rad, p.reflected_arrival_rad, strict=True
            )
            h += sum(g * phase(0.1, n, d) * phase(0.5, antenna, a) for g, d, a in onward) * sum(
                plain_gamma(c, math.degrees(a)) * g * phase(0.1, n, a)
                for g, a in zip(p.incident_gain, p.incident_rad, strict=True)
            )
        assert actual[lane, word, antenna] == pytest.approx(h, rel=1e-9, abs=0)


def test_links_have_the_stated_power_and_correlation():
    paths = history(load_scenario(None, {"ue.radius_m": 0, "ue.speed_kmh": 0}), 3000, 21)
    sight = 1e-3 / (90**2 + 30**2)
    for gain, power in (
        (paths.direct_gain, 1e-3 * 100**-3.75),
        (paths.incident_gain, 1e-3 * math.hypot(10, 30) ** -2.2),
        (paths.reflected_gain[..., 1:], sight / 6),
    ):
        for block in (0, 20):
            assert np.mean(abs(gain[block]) ** 2) * 10 / power == pytest.approx(1, abs=0.025)
        for lag in (1, 20):
            correlation = np.vdot(gain[0], gain[lag]) / np.vdot(gain[0], gain[0])
            assert correlation == pytest.approx(0.95**lag, abs=0.006 if lag == 1 else 0.02)
        # A Rayleigh amplitude has E|g|⁴ = 2·(E|g|²)².
        assert np.mean(abs(gain) ** 4) / np.mean(abs(gain) ** 2) ** 2 == pytest.approx(2, abs=0.05)
    np.testing.assert_allclose(paths.reflected_gain[..., 0], math.sqrt(sight * 5 / 6))


def test_angles_start_and_drift_as_stated():
    paths = history(Scenario(), 500, 3)
    incident = np.degrees(paths.incident_rad)
    assert 0 < incident[0].min() < 0.2
    assert 89.8 < incident[0].max() < 90
    assert np.degrees(paths.direct_arrival_rad[0]).std() == pytest.approx(180 / 12**0.5, rel=0.03)
    moves = np.diff(incident, axis=0)
    assert 0.099 < abs(moves).max() <= 0.1
    assert abs(moves.mean()) < 0.003
    np.testing.assert_allclose(np.degrees(paths.reflected_arrival_rad[..., 0]), 18.435, atol=1e-3)
    np.testing.assert_allclose(
        np.degrees(paths.reflected_departure_rad[..., 0]), -71.565, atol=1e-3
    )


def test_ue_starts_uniformly_in_its_disc_and_moves_at_its_speed():
    # With frozen fading and an exponent of 2, the ratio of two gains is a ratio of distances.
    frozen = {"channel.correlation": 1, "channel.ue_bs_exponent": 2, "ue.speed_kmh": 0}
    at_centre = history(load_scenario(None, frozen | {"ue.radius_m": 0}), 4000, 2).direct_gain

    def distance_m(overrides):
        gain = history(load_scenario(None, frozen | overrides), 4000, 2).direct_gain
        return 100 * abs(at_centre / gain)[..., 0]

    assert distance_m({})[0].std() == pytest.approx(5 / 2, rel=0.03)
    moved = np.diff(distance_m({"ue.speed_kmh": 3.6}), axis=0)
    assert [moved.min(), moved.max()] == pytest.approx([-0.005, 0.005], rel=0.01)


def test_an_episode_depends_on_seed_and_index_alone():
    scenario = Scenario()
    together = history(scenario, 9, 6)
    alone = list(islice(fade(scenario, 3, np.array([7]), 2), 3))
    for index, field in enumerate(together):
        joined = np.concatenate([span[index] for span in alone])
        np.testing.assert_array_equal(joined[:, 0], field[:, 7])
    assert not np.allclose(history(scenario, 9, 6, seed=4).incident_rad, together.incident_rad)
