"""`static` and `track`: their arithmetic, their fits, and what the shipped fits reach."""

import numpy as np
import pytest
from conftest import needs_simulator

import irsemu
from bs_node.fitting.prior import fit_prior
from bs_node.schemes.kalman import Kalman


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / 2**0.5


def test_the_filter_equals_conditioning_the_joint_gaussian():
    rng, rho, noise = np.random.default_rng(0), 0.9, 0.3
    root = gaussian(rng, 4, 4)
    prior = root @ root.conj().T
    x, z = gaussian(rng, 3, 2, 4), gaussian(rng, 3, 2)
    kalman = Kalman(prior[None], np.array([noise]), rho, lanes=1)
    for block in range(3):
        kalman.update(x[None, block], z[None, None, block, :, None])
        kalman.predict()
    # The weights of blocks s and t have covariance ρ^|s − t|·prior.
    rows, blocks = x.reshape(6, 4), np.repeat(np.arange(3), 2)
    among = rho ** abs(blocks[:, None] - blocks) * (rows @ prior @ rows.conj().T) + noise * np.eye(
        6
    )
    across = rho ** (3 - blocks) * (prior @ rows.conj().T)
    np.testing.assert_allclose(kalman.mean.ravel(), across @ np.linalg.solve(among, z.ravel()))
    expected = prior - across @ np.linalg.solve(among, across.conj().T)
    np.testing.assert_allclose(kalman.covariance[0, 0], expected)


def test_a_fit_recovers_a_known_prior():
    rng, direction = np.random.default_rng(1), np.array([0.6, 0.8j])
    root = gaussian(rng, 3, 3)
    first = gaussian(rng, 3000, 3) @ root.T
    w = np.stack((first, 0.8 * first + 0.6 * gaussian(rng, 3000, 3) @ root.T), axis=1)
    x = gaussian(rng, 3000, 2, 6, 3)
    heard = (x @ w[..., None]) * direction + 0.2 * gaussian(rng, 3000, 2, 6, 2)
    prior = fit_prior(x, heard[..., None, :], rng)
    assert abs(np.vdot(prior.receive[:, 0], direction)) == pytest.approx(1, abs=1e-4)
    truth = root @ root.conj().T
    assert abs(prior.covariance[0] - truth).max() < 0.06 * abs(truth).max()
    assert (prior.correlation, prior.noise[0]) == pytest.approx((0.8, 0.04), rel=0.05)


@pytest.mark.parametrize(
    ("scheme", "size", "site_start", "least_mbps"),
    [("static", 4, True, 47), ("track", 2, True, 52), ("track", 3, False, 49)],
)
@pytest.mark.slow
def test_shipped_fits_reach_their_rates_on_unseen_episodes(scheme, size, site_start, least_mbps):
    scenario = irsemu.load_scenario(None, {"codebook.site_start": site_start})
    result = irsemu.run(scenario, scheme=scheme, size=size, episodes=2000, transport="inproc")
    assert result.effective_rate_mbps >= least_mbps
    assert result.feedback_bits == (size - 1).bit_length() + 11 * size * (scheme == "track")
    assert result.drifted_blocks == 0


@needs_simulator
@pytest.mark.slow
def test_both_run_on_the_unchanged_fpga(cli):
    board = cli.serve("irs", "--board", "fpga-sim").address
    for scheme in ("static", "track"):
        options = {"scheme": scheme, "size": 3, "episodes": 2, "lanes": 1}
        assert (
            irsemu.run(irs=board, **options).by_block
            == irsemu.run(transport="inproc", **options).by_block
        )


@pytest.mark.parametrize("scheme", ["static", "track"])
@pytest.mark.slow
def test_a_fit_to_another_site_beats_the_shipped_one_there(cli, scheme):
    # The default site's mirror image. With this T_reconf, a block has room for 15 soundings only.
    (cli.folder / "site.toml").write_text(
        "channel.incident_deg = [-90, 0]\nirs.reconfig_us = 300\n"
        "bs.position_m = [180, 0]\nbs.facing_deg = 180"
    )
    done = cli.json("train", "site.toml", "--scheme", scheme, "--episodes", 150, "--out", "fit")
    assert (
        done["command"]
        == f"irsemu train scenario.toml --scheme {scheme} --episodes 150 --seed 1000"
    )
    options = {"scheme": scheme, "size": 2, "episodes": 60, "transport": "inproc"}
    shipped, fitted = (
        irsemu.run(cli.folder / "site.toml", policy=policy, **options)
        for policy in (None, cli.folder / "fit")
    )
    assert fitted.effective_rate_mbps > shipped.effective_rate_mbps + 3
    assert shipped.notes
    assert not fitted.notes


@pytest.mark.parametrize("directions", [1, 5, 1000])
def test_track_takes_any_number_of_directions(directions):
    scenario = irsemu.load_scenario(None, {"codebook.directions": directions})
    assert irsemu.run(scenario, scheme="track", episodes=2, transport="inproc").drifted_blocks == 0


def test_a_policy_that_does_not_fit_is_refused():
    from bs_node.policy import SHIPPED

    with pytest.raises(irsemu.InputError, match="this is a dpic policy, not a track one"):
        irsemu.run(scheme="track", policy=SHIPPED / "dpic.safetensors")
    with pytest.raises(irsemu.InputError, match="no codebook for M = 17"):
        irsemu.run(scheme="static", size=17)
    with pytest.raises(irsemu.InputError, match=r"irs\.groups is 5 in the scenario"):
        irsemu.run(irsemu.load_scenario(None, {"irs.groups": 5}), scheme="static")
