"""Several users: their channels, rates, schemes and results."""

import csv
import dataclasses

import numpy as np
import pytest
from conftest import slow
from plain_model import plain_gamma, plain_mmse_bits

import irsemu
from irs_link.scenario.site import SITE_COLUMNS
from irsemu.reports.dataset import Point
from irsemu.reports.tables import by_site_user

THREE = {"scenario": "three-users"}


def run(scheme, keys=None, **options):
    options = {"episodes": 4, "blocks": 6, "transport": "inproc"} | options
    return irsemu.run(THREE | (keys or {}), scheme=scheme, **options)


def first_channel(scenario, episode=0):
    return next(irsemu.channels(scenario, episodes=[episode], blocks=1))


def test_a_run_through_three_processes_has_the_rates_of_a_plain_sum(cli):
    codes, weights = np.arange(10) * 7000, [1, 0.5, 2]
    (cli.folder / "one.csv").write_text(",".join(map(str, codes)))
    keys = {"ue.weights": weights, "feedback.every_blocks": 2}
    flags = [f"--set={key}={value}" for key, value in keys.items()]
    words = ("--codebook", "one.csv", "--episodes", 3, "--blocks", 2, "--out", "out")
    assert "fairness" in cli("run", "three-users", *flags, *words).stdout
    rates = np.zeros((3, 2, 3))
    for channel in irsemu.channels(THREE, episodes=3, blocks=2):
        gamma = plain_gamma((0.4 + 2.3 * codes / 65535)[channel.groups, None], channel.ue_irs_deg)
        h = channel.ue_bs[:, 0] + (gamma * channel.ue_irs[:, 0]).sum(axis=2) @ channel.irs_bs[0].T
        rates[channel.episode, channel.block] = 10 * plain_mmse_bits(h * 1e5)
    # One sounding of 100 µs in the first block, and none in the second.
    effective = (0.98 * rates[:, 0] + rates[:, 1]) / 2
    result = irsemu.load(cli.folder / "out")
    np.testing.assert_allclose(result.episode_user_effective_rate_mbps, effective, rtol=1e-6)
    np.testing.assert_allclose(result.episode_effective_rate_mbps, effective @ weights, rtol=1e-6)
    assert result.by_user["rate_mbps"] == pytest.approx(rates.mean(axis=(0, 1)))
    assert result.weakest_user_mbps == pytest.approx(effective.min(axis=1).mean())
    jain = effective.sum(axis=1) ** 2 / (3 * (effective**2).sum(axis=1))
    assert result.rows()[0]["fairness"] == pytest.approx(jain.mean())
    assert result.rows("episode")[2]["user_1_effective_rate_mbps"] == pytest.approx(effective[2, 1])


def test_user_0_is_the_lone_user_and_the_others_share_only_the_link_to_the_bs():
    keys = {"channel.elevation_deg": 20, "irs.groups": 200}
    several = list(irsemu.channels(THREE | keys, episodes=[7], blocks=3))[-1]
    lone = list(irsemu.channels(THREE | keys | {"ue.count": 1}, episodes=[7], blocks=3))[-1]
    c_pf = np.linspace(0.4, 2.7, 200)
    h_eff = several.h_eff(c_pf)[:, 0]
    np.testing.assert_allclose(h_eff[0], lone.effective(c_pf), rtol=1e-9)
    gamma = plain_gamma(c_pf[:, None], several.ue_irs_deg)
    summed = several.ue_bs[:, 0] + (gamma * several.ue_irs[:, 0]).sum(axis=2) @ lone.reflected.T
    np.testing.assert_allclose(h_eff, summed, rtol=1e-6)


def test_users_fade_independently_with_the_loss_of_their_own_places():
    keys = {"ue.positions_m": [[100, 0], [50, 0]], "bs.antennas": 2, "irs.columns": 10}
    direct = np.array([c.ue_bs[:, 0, 0] for c in irsemu.channels(keys, episodes=600, blocks=1)])
    direct /= np.sqrt(1e-3 * np.array([100, 50]) ** -3.75)
    np.testing.assert_allclose(direct.T @ direct.conj() / 600, np.eye(2), atol=0.13)


@pytest.fixture
def site(tmp_path):
    """Five users, whose direct gains tell them apart."""
    rows = [("all", "irs-bs", 1e-3, 0, -120, 0, 20, 0)]
    for user, name in enumerate("abcde", 1):
        rows.append((name, "ue-bs", 1e-5 * user, 0, 0, 0, 20 * user - 60, 0))
        rows.append((name, "ue-irs", 1e-3, 0, 0, 0, -20 * user - 30, 0))
    with (tmp_path / "site.csv").open("w", newline="") as file:
        csv.writer(file).writerows([SITE_COLUMNS, *rows])
    return tmp_path / "site.csv"


def test_a_site_serves_distinct_users_and_names_them(site):
    pair, everyone = ({"channel.site": site, "ue.count": count} for count in (2, 5))
    np.testing.assert_allclose(first_channel(pair, 4).ue_bs[:, 0, 0], [5e-5, 2e-5])
    np.testing.assert_allclose(first_channel(everyone, 4).ue_bs[:, 0, 0], 1e-5 * np.arange(1, 6))
    result = irsemu.run(pair, scheme="no-surface", episodes=7, blocks=1)
    assert [result.user_of(episode) for episode in (0, 4, 5)] == ["a + c", "e + b", "a + c"]
    expected = 10 * plain_mmse_bits(first_channel(pair, 4).ue_bs[:, 0] * 1e5)
    np.testing.assert_allclose(result.episode_user_effective_rate_mbps[4], expected)
    table = dict(by_site_user([Point("", {}, [result])]).rows)
    own = result.episode_user_effective_rate_mbps
    assert table["e"] == pytest.approx((own[2, 1] + own[4, 0]) / 2, abs=0.005)
    with pytest.raises(irsemu.InputError, match=r"ue\.count is 6, but channel\.site has only 5"):
        irsemu.load_scenario({"channel.site": site, "ue.count": 6})
    site.write_text(site.read_text() + "a,irs-bs,1e-3,0,-100,0,10,0\n")
    with pytest.raises(irsemu.InputError, match="has irs-bs paths of single users"):
        irsemu.load_scenario(pair)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"ue.weights": [1, 2]}, "ue.weights lists 2, but ue.count is 3"),
        ({"ue.positions_m": [[1, 2]]}, "ue.positions_m lists 1, but ue.count is 3"),
        ({"ue.weights": [0, 0, 0]}, "ue.weights are all 0"),
        ({"ue.weights": [1, -1, 1]}, "ue.weights.1: should be greater than or equal to 0"),
        ({"ue.count": 65}, "ue.count: should be less than or equal to 64"),
        ({"ue.count": 64, "irs.columns": 8000}, "past the limit"),
        ({"radio.direction": "down"}, "radio.direction: should be 'uplink' or 'downlink'"),
    ],
)
def test_wrong_users_are_refused(keys, message):
    with pytest.raises(irsemu.InputError, match=message):
        irsemu.load_scenario(THREE | keys)


class OneUser(irsemu.Scheme):
    rule = "rvq"

    def select(self, seen):
        return abs(seen.channel).sum(axis=2).argmax(axis=1)


def test_what_is_for_one_user_is_refused_by_name(tmp_path):
    for scheme, name in (("mdpic", "DPIC"), ("track", "track"), (OneUser, "OneUser reads seen")):
        with pytest.raises(irsemu.InputError, match=f"{name}.* for one user, and ue.count is 3"):
            run(scheme)
    with pytest.raises(irsemu.InputError, match="track is for one user"):
        irsemu.train(THREE, scheme="track", out=tmp_path)
    with pytest.raises(irsemu.InputError, match=r"Channel\.direct is for one user.*ue_bs"):
        first_channel(THREE).direct  # noqa: B018
    done = irsemu.compare(THREE, schemes=[OneUser, "ra"], sizes=[2], episodes=1, transport="inproc")
    assert [skip.scheme for skip in done.skipped] == ["OneUser"]


def test_selection_follows_the_weights():
    favoured = [run("rvq", {"ue.weights": w}, size=16) for w in ([1, 0, 0], [0, 0, 1])]
    first, last = (result.by_user["rate_mbps"] for result in favoured)
    assert first[0] > last[0] + 3
    assert last[2] > first[2] + 3


@pytest.mark.parametrize("direction", ["uplink", *slow("downlink")])
def test_the_optimisers_raise_the_objective_whatever_the_lanes(direction):
    keys = {"radio.direction": direction, "ue.weights": [1, 3, 1], "bs.cfo_hz": 300}
    genie, chance = run("genie", keys).rate_mbps, run("rvq", keys).rate_mbps
    for scheme, share in (("estimate", 0.8), ("track-write", 0.4)):
        rates = run(scheme, keys).episode_rate_mbps
        assert share < (rates.mean() - chance) / (genie - chance) < 1.05
        np.testing.assert_allclose(run(scheme, keys, lanes=3).episode_rate_mbps, rates, rtol=0.02)


def test_a_stopped_run_resumes_with_each_users_rates(tmp_path):
    def stop(done, total):
        if done > total / 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run("ra", lanes=1, out=tmp_path, progress=stop)
    resumed = irsemu.run(out=tmp_path, resume=True, transport="inproc")
    assert resumed.by_user == run("ra", lanes=1).by_user


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "plate", "ra", "genie"),
    [("paper", 59.4, 56.2, 86.9), ("off-specular", 45.9, 55.2, 82.8)],
)
def test_three_users_have_the_values_of_a_separate_implementation(scenario, plate, ra, genie):
    def mbps(scheme):
        return run(scheme, {"scenario": scenario, "ue.count": 3}, episodes=300, blocks=30)

    assert mbps("plate").rate_mbps == pytest.approx(plate, abs=1.1)
    assert mbps("ra").effective_rate_mbps == pytest.approx(ra, abs=1.1)
    assert mbps("genie").rate_mbps == pytest.approx(genie, abs=1.5)


@pytest.mark.slow
def test_the_tracker_has_four_fifths_of_the_genie_and_keeps_it_under_offsets():
    options = {"episodes": 60, "blocks": 30}
    clean = run("track-write", size=2, **options).effective_rate_mbps
    assert clean > 0.82 * run("genie", **options).rate_mbps
    turned = run("track-write", {"bs.cfo_hz": 300}, size=2, **options).effective_rate_mbps
    assert turned > clean - 1.5


@pytest.mark.slow
def test_a_fit_for_several_users_beats_random_codewords_and_reports_show_them(cli):
    words = ("--scheme", "static", "-M", 4, "--episodes", 100, "--out", "out")
    (fitted,) = cli.json("compare", "three-users", *words)["runs"]
    chance = run("rvq", episodes=100, blocks=30)
    assert fitted["effective_rate_mbps"] > chance.effective_rate_mbps + 3
    assert "weakest user" in irsemu.report(cli.folder / "out").read_text()
    row = next(csv.DictReader((cli.folder / "out/results.csv").read_text().splitlines()))
    assert float(row["fairness"]) == pytest.approx(fitted["fairness"])
    assert (cli.folder / "out/figures/users-by-rank.png").exists()


def test_an_observation_is_still_made_with_a_radio():
    heard, radio = np.full((2, 3, 4), 5e-6 + 0j), irsemu.load_scenario().radio
    seen = irsemu.Observation(0, heard, np.zeros((2, 3, 10)), radio)
    np.testing.assert_allclose(seen.rate_bps, np.full((2, 3), 1e7), strict=True)
    assert dataclasses.replace(seen, channel=2 * heard).h_eff[0, 0, 0, 0, 0] == 1e-5


@pytest.mark.filterwarnings("error")
def test_with_too_many_users_and_next_to_no_noise_the_interference_sets_the_rate():
    rates = [run("ra", {"ue.count": 8, "radio.noise_dbm": dbm}).rate_mbps for dbm in (-170, -250)]
    assert rates[1] == pytest.approx(rates[0], rel=1e-3)


def test_a_count_that_was_left_out_follows_other_positions():
    keys = {"ue.positions_m": [[200, 30]], "ue.weights": [1]}
    assert irsemu.load_scenario(irsemu.load_scenario("downlink"), keys).ue.count == 1


def test_a_still_site_says_when_the_same_users_come_again(site):
    keys = {"channel.site": site, "channel.correlation": 1}
    for count, is_noted in ((5, True), (2, False)):
        notes = run("plate", keys | {"ue.count": count}).notes
        assert any("served together again" in note for note in notes) == is_noted


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["greedy", "hierarchical", "csm", "sparse"])
def test_every_searcher_serves_the_user_who_counts(scheme):
    def rates(weights):
        keys = {"ue.count": 2, "ue.weights": weights, "channel.correlation": 1}
        return np.array(run(scheme, keys, size=16, episodes=20, blocks=20).by_user["rate_mbps"])

    more = rates([1, 0]) - rates([0, 1])
    assert more[0] > 3
    assert more[1] < -3


@pytest.mark.slow
def test_a_fit_within_the_leading_features_keeps_most_of_the_downlinks_gain(tmp_path):
    options = {"episodes": 100, "out": tmp_path, "transport": "inproc"}
    policy = irsemu.train("downlink", scheme="track-write", **options).policy
    without, genie, static, tracker = (
        run(scheme, {"scenario": "downlink"}, episodes=10, blocks=20, policy=own).rate_mbps
        for scheme, own in (
            *(("no-surface", None), ("genie", None), ("static", policy), ("track-write", policy)),
        )
    )
    assert static - without > 0.75 * (genie - without)
    assert tracker - without > 0.45 * (genie - without)
