"""Channel matrices as people save them, and files that are damaged."""

import hashlib
import io
import pickle
import re
import shlex
import struct
import sys
import zipfile
import zlib

import numpy as np
import pytest
from conftest import slow
from hypothesis import given
from hypothesis import strategies as st
from plain_model import plain_mmse_bits
from scipy.io import savemat

import irsemu
from irsemu.inputs.matrices.array_file import ArrayFile
from irsemu.inputs.own_channel import open_own_channel

RNG = np.random.default_rng(0)
# [blocks, users, antennas], [blocks, users, atoms] and [blocks, antennas, atoms].
HD, HR, G = (
    size * RNG.normal(size=(*shape, 2)).view(complex)[..., 0]
    for size, shape in ((1e-5, (5, 2, 3)), (1e-3, (5, 2, 8)), (3e-3, (5, 3, 8)))
)
C_PF = np.linspace(0.4, 2.7, 8)
GAMMA = -np.exp(-2j * np.pi * np.arange(8) / 7)
H_EFF = HD + (HR * GAMMA) @ G.mT
IDEAL = {"irs.cell": "ideal"}


def save(path, **arrays):
    if path.suffix == ".mat":
        savemat(path, arrays, do_compression="packed" in path.name)
    else:
        (np.savez_compressed if "packed" in path.name else np.savez)(path, **arrays)
    return path


def h_eff(source, keys=None, blocks=1):
    made = irsemu.channels(IDEAL | (keys or {}), episodes=1, blocks=blocks, channel_model=source)
    return np.array([channel.h_eff(C_PF)[:, 0] for channel in made])


def asked(source, keys=None):
    """Return a refusal, and each --channel-model that it offers, by its meaning."""
    with pytest.raises(irsemu.InputError) as error:
        h_eff(source, keys)
    offers = re.findall(r"\n  (.*):\n    --channel-model (.*)", str(error.value))
    return str(error.value), {meaning: shlex.split(text)[0] for meaning, text in offers}


def last(array):
    return np.moveaxis(array, 0, -1)


@pytest.mark.parametrize("name", ["a.npz", "packed.npz", "a.mat", "packed.mat"])
@pytest.mark.parametrize(
    "arrays",
    [
        {"hd": HD, "hr": HR, "G": G.mT, "Pt": 1.0, "Ru": 3.0, "title": "mine"},
        {"H_ub": last(HD.mT), "H_ur": last(HR.mT), "H_rb": last(G)},
        {"Hd": HD.mT, "Hr": HR.mT, "G_re": G.real, "G_im": G.imag},
    ],
)
def test_a_file_gives_the_plain_sum_in_either_order_of_axes(tmp_path, name, arrays):
    np.testing.assert_allclose(h_eff(save(tmp_path / name, **arrays), blocks=5), H_EFF)


def test_axes_may_be_missing_or_more(tmp_path):
    path, first = tmp_path / "a.npz", H_EFF[:1, :1]
    np.testing.assert_allclose(h_eff(save(path, hd=HD[0, 0], hr=HR[0, 0], G=G[0])), first)
    np.testing.assert_allclose(h_eff(save(path, hd=HD[0], hr=HR[0], G=G[0].T)), H_EFF[:1])
    np.testing.assert_allclose(h_eff(save(path, hr=HR[0, 0], G=G[0])), first - HD[0, 0])
    paths = np.outer(HR[0, 0], [0.5, 0.75, -0.25, 0])
    np.testing.assert_allclose(h_eff(save(path, hd=HD[0, 0], hr=paths, G=G[0])), first)
    steady = h_eff(save(path, hd=HD, hr=HR, G=G[0].T), {"ue.count": 2}, 5)
    np.testing.assert_allclose(steady, HD + (HR * GAMMA) @ G[0].T)
    wide = save(path, hd=HD, hr=HR, G=G.mT)
    channel = next(irsemu.channels(IDEAL | {"radio.subbands": 5}, channel_model=wide))
    np.testing.assert_allclose(channel.h_eff(C_PF), H_EFF.swapaxes(0, 1))
    flat = save(path, hd=HD, hr=HR, G=G[0].T)
    channel = next(irsemu.channels(IDEAL | {"radio.subbands": 5}, channel_model=flat))
    np.testing.assert_allclose(channel.h_eff(C_PF), steady.swapaxes(0, 1))
    nested = save(tmp_path / "s.mat", data={"hd": HD, "hr": HR, "G": G.mT.astype("c8")})
    np.testing.assert_allclose(h_eff(nested), H_EFF[:1], rtol=1e-5)


def test_gamma_is_taken_at_the_stated_angle(tmp_path):
    path = save(tmp_path / "a.npz", hr=HR[0, 0], G=G[0], theta=np.linspace(0, 70, 8))
    for said, angle_deg in (
        ("", 0),
        (":ue_irs_deg=60", 60),
        (":ue_irs_deg=theta", np.arange(8) * 10),
    ):
        wanted = G[0] @ (irsemu.reflection(None, C_PF, angle_deg) * HR[0, 0])
        np.testing.assert_allclose(h_eff(f"{path}{said}", {"irs.cell": None})[0, 0], wanted)


def test_unknown_names_are_told_by_the_scenarios_sizes_or_asked_for(tmp_path):
    path = save(tmp_path / "a.npz", one=HD[0, 0], two=HR[0, 0], three=G[0])
    _, offers = asked(path)
    assert len(offers) > 1
    np.testing.assert_allclose(h_eff(offers["1 user, 3 antennas, 8 atoms"]), H_EFF[:1, :1])
    np.testing.assert_allclose(h_eff(path, {"bs.antennas": 3, "ue.count": 1}), H_EFF[:1, :1])


def test_the_name_g_does_not_settle_which_link_it_is(tmp_path):
    path = save(tmp_path / "a.npz", Hd=HD, G=HR, H=G.mT)
    assert len(asked(path)[1]) == 2
    np.testing.assert_allclose(h_eff(path, {"ue.count": 2}, 5), H_EFF)
    save(path, channel_bs_user=HD, channel_irs_user=HR, channel_bs_irs=G.mT)
    np.testing.assert_allclose(h_eff(path, blocks=5), H_EFF)


def test_a_variable_that_is_left_over_is_not_taken_for_the_direct_link(tmp_path):
    _, offers = asked(save(tmp_path / "a.npz", hr=HR[0, 0], G=G[0], w=HD[0, 0]))
    with_it, without = map(h_eff, offers.values())
    np.testing.assert_allclose(with_it - without, HD[:1, :1])


def test_stacked_parts_are_asked_for(tmp_path):
    arrays = {"hd": HD, "hr": HR, "G": G.mT}
    parts = {name: np.stack((a.real, a.imag), axis=-1) for name, a in arrays.items()}
    _, offers = asked(save(tmp_path / "a.npz", **parts))
    np.testing.assert_allclose(h_eff(next(iter(offers.values())), blocks=5), H_EFF)


def test_a_square_matrix_is_never_transposed_by_guess(tmp_path):
    path = save(tmp_path / "a.npz", hd=HD[0, :, :2], hr=HR[0], G=G[0, :2].T)
    message, _ = asked(path)
    assert "hd[user,antenna]" in message
    assert "hd[antenna,user]" in message
    np.testing.assert_allclose(h_eff(f"{path}:ue_bs=hd[users, antennas]"), H_EFF[:1, :, :2])


def test_the_textbooks_columns_ask_for_their_conjugates(tmp_path):
    columns = {"hd": HD[0, :1].conj().T, "hr": HR[0, :1].conj().T, "G": G[0].T}
    vectors = {name: array.squeeze() for name, array in columns.items()}
    assert "hdᴴ + hrᴴ·Θ·G" in asked(save(tmp_path / "a.npz", **vectors))[1]
    _, offers = asked(save(tmp_path / "a.mat", **columns))
    np.testing.assert_allclose(h_eff(offers["hdᴴ + hrᴴ·Θ·G"]), H_EFF[:1, :1])
    assert not np.allclose(
        h_eff(offers["plain transposes, with no conjugate"]), H_EFF[0, :1], atol=0
    )


@pytest.mark.parametrize(("scale", "factor"), [("noise_w", 1e11), ("noise_mw", 1e8), ("snr", 1e10)])
def test_a_file_that_is_scaled_by_the_noise_asks_how(tmp_path, scale, factor):
    path = save(tmp_path / "a.npz", hd=HD * factor**0.5, hr=HR, G=G.mT * factor**0.5)
    assert f"{path}:scale={scale}" in asked(path)[1].values()
    np.testing.assert_allclose(h_eff(f"{path}:scale={scale}"), H_EFF[:1])
    mistaken = irsemu.run(scheme="plate", channel_model=f"{path}:scale=gain")
    assert any("implausible" in note for note in mistaken.notes)


def test_blocks_are_told_from_episodes_only_where_time_shows(tmp_path):
    slow_fading = np.array([1, 0.9, 0.8, 0.7])[:, None, None, None]
    arrays = {"hd": slow_fading * HD, "hr": slow_fading * HR, "G": slow_fading * G.mT}
    about = open_own_channel(save(tmp_path / "a.npz", **arrays)).about
    assert (about.episodes, about.blocks) == (5, 4)
    arrays["hr"] = arrays["hr"] * np.exp(2j * np.pi * RNG.random(arrays["hr"].shape))
    assert len(asked(save(tmp_path / "a.npz", **arrays))[1]) == 2


def test_a_run_takes_its_sizes_from_the_file_and_the_references_follow_it(cli):
    path = save(cli.folder / "mine.mat", hd=HD, hr=HR, G=G.mT)
    (cli.folder / "one.csv").write_text(",".join(str(round(n * 65535 / 7)) for n in range(8)))
    words = ("--channel-model", "mine.mat", "--set", "irs.cell=ideal", "-M", 1)
    schemes = ("--scheme", "plate", "--scheme", "genie", "--codebook", "one.csv")
    plate, genie, fixed = cli.json("compare", *words, *schemes)["runs"]
    for run, heard in ((fixed, H_EFF), (plate, HD - HR @ G.mT)):
        bits = np.mean([plain_mmse_bits(h * 1e5).sum() for h in heard])
        assert run["rate_mbps"] == pytest.approx(10 * bits, rel=1e-4)
        assert run["channel_model"]["sha256"] == hashlib.sha256(path.read_bytes()).hexdigest()
    assert genie["rate_mbps"] > max(plate["rate_mbps"], fixed["rate_mbps"])
    assert (
        "antennas number 3, but bs.antennas is 4"
        in cli("run", *words, "--set", "bs.antennas=4", status=2).stderr
    )


@pytest.mark.parametrize(
    ("keys", "suffix"),
    [
        ({"scenario": "off-specular"}, ".mat"),
        ({"scenario": "wideband", "ue.count": 2, "radio.subbands": 3}, ".npz"),
        *(
            pytest.param(keys, ".mat", marks=pytest.mark.slow)
            for keys in (
                {"scenario": "downlink"},
                {"scenario": "one-bit"},
                {
                    "scenario": "near-field",
                    "irs.rows": 1,
                    "channel.delay_spread_ns": 9,
                    "radio.subbands": 2,
                },
                {"channel.model": "rician", "bs.pilot_symbols": 2},
            )
        ),
    ],
)
def test_an_export_gives_the_runs_own_rates(cli, keys, suffix):
    flags = [f"--set={key}={value}" for key, value in keys.items() if key != "scenario"]
    counts = ("--episodes", 3, "--blocks", 4)
    cli("export", keys.get("scenario", "paper"), *flags, *counts, "--out", f"c{suffix}")
    for scheme in ("estimate", "genie"):
        own = irsemu.run(keys, scheme=scheme, episodes=3, blocks=4, transport="inproc")
        again = irsemu.run(
            scheme=scheme, channel_model=cli.folder / f"c{suffix}", transport="inproc"
        )
        np.testing.assert_allclose(again.episode_rate_mbps, own.episode_rate_mbps, rtol=1e-6)
        assert again.effective_rate_mbps == pytest.approx(own.effective_rate_mbps)


def test_a_run_says_when_the_file_runs_out(tmp_path):
    path = save(tmp_path / "a.npz", hd=HD, hr=HR, G=G.mT)
    settings = {"scheme": "no-surface", "channel_model": f"{path}:blocks=2"}
    whole = irsemu.run(**settings)
    assert (whole.episodes, whole.blocks_per_episode) == (2, 2)
    bits = np.array([plain_mmse_bits(h * 1e5).sum() for h in HD])
    np.testing.assert_allclose(whole.episode_rate_mbps, 5 * (bits[[0, 2]] + bits[[1, 3]]))
    assert "come round" not in " ".join(whole.notes)
    longer = " ".join(irsemu.run(**settings, episodes=3, blocks=4).notes)
    assert "has 2 of the 3 episodes" in longer
    assert "has 2 of an episode's 4 blocks" in longer


def test_a_fit_never_meets_the_first_half_and_a_run_on_the_second_says_so(tmp_path):
    def fit(name, hr):
        path = save(tmp_path / f"{name}.npz", hr=hr, G=G[0])
        source = f"{path}:ue_irs=hr[episode,atom]:conj=none"
        nodes = {"channel_model": source, "transport": "inproc"}
        policy = irsemu.train(scheme="static", episodes=10, out=tmp_path / name, **nodes).policy
        return {"scheme": "static", "policy": policy, "blocks": 2} | nodes

    settings, hr = fit("one", HR[:4, 0]), HR[:4, 0] * [[0], [5], [1], [1]]
    apart, other = irsemu.run(**settings), irsemu.run(**fit("other", hr))
    assert apart.policy["sha256"] == other.policy["sha256"]
    assert apart.episodes == 2
    assert "fitted to" not in " ".join(apart.notes)
    assert "fitted to, from episode 2 on" in " ".join(irsemu.run(**settings, episodes=3).notes)


def test_a_fit_to_an_export_knows_that_seeds_episodes(cli):
    cli("export", "--seed", 5, "--episodes", 4, "--blocks", 2)
    nodes = {"channel_model": cli.folder / "channels.npz", "transport": "inproc"}
    policy = irsemu.train(scheme="static", episodes=10, out=cli.folder / "fit", **nodes).policy
    for seed in (5, 6):
        result = irsemu.run(
            scheme="static", policy=policy, episodes=3, seed=seed, transport="inproc"
        )
        assert ("fitted to, from episode 2" in " ".join(result.notes)) == (seed == 5)


def test_a_study_does_not_pool_a_files_episodes_over_seeds(tmp_path):
    study = {"channel_model": save(tmp_path / "a.npz", hd=HD, hr=HR, G=G.mT), "seeds": [0, 1]}
    with pytest.raises(irsemu.InputError, match="same channels at every seed"):
        irsemu.sweep(study, out=tmp_path / "out")


class Mine:
    def __reduce__(self):
        return open, ("unpickled", "w")


def npy_header(shape):
    np.lib.format.write_array_header_1_0(
        file := io.BytesIO(), {"descr": "<c16", "fortran_order": False, "shape": shape}
    )
    return file.getvalue()


def bad_files(folder):
    """Yield each file, and what its refusal must say."""
    good = {"hd": HD, "hr": HR, "G": G.mT}
    hr = HR.copy()
    hr[1, 0, 2] = np.nan
    yield save(folder / "nan.npz", **good | {"hr": hr}), r"hr[1, 0, 2] is (nan"
    yield save(folder / "nan.mat", **good | {"hr": hr}), r"hr(2, 1, 3) is (nan"
    yield save(folder / "pickled.npz", **good | {"G": np.array(Mine())}), "never unpickles"
    yield save(folder / "cell.mat", **good | {"G": np.array([G, 1], object)}), "a cell array"
    yield save(folder / "unlike.npz", **good | {"G": G[:, :, :7]}), "whose sizes agree"
    for name, content, cause in (
        ("pickle.npz", pickle.dumps(Mine()), "no .npz file"),
        ("new.mat", b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + bytes(999), "'-v7')"),
        ("octave.mat", b"# Created by Octave 7.3.0\n", "'-v7')"),
        ("cut.mat", save(folder / "packed.mat", **good).read_bytes()[:-9], "damaged"),
        ("cut.npz", save(folder / "packed.npz", **good).read_bytes()[:-9], "damaged"),
    ):
        (folder / name).write_bytes(content)
        yield folder / name, cause
    with zipfile.ZipFile(folder / "huge.npz", "w") as archive:
        for name, shape in (("hr", (10**6, 999)), ("G", (10**6, 3, 999))):
            archive.writestr(f"{name}.npy", npy_header(shape))
    yield folder / "huge.npz", "the limit is 768"
    with zipfile.ZipFile(folder / "wide.npz", "w") as archive:
        for name, shape in (("hr", (10**6,)), ("G", (8, 10**6))):
            archive.writestr(f"{name}.npy", npy_header(shape))
    yield folder / "wide.npz", "limit"
    plain = save(folder / "plain.mat", hr=HR[:, 0].T, G=last(G)).read_bytes()
    for shape in ((8, 5), (3, 8, 5)):
        sizes = struct.pack(f"<{len(shape)}i", *shape)
        plain = plain.replace(sizes, sizes[:-4] + struct.pack("<i", 2**31 - 1))
    (folder / "huge.mat").write_bytes(plain)
    yield folder / "huge.mat", "the limit is 768"


def test_a_bad_file_is_refused_with_its_cause(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for path, cause in bad_files(tmp_path):
        message, _ = asked(path)
        assert message.startswith(str(path))
        assert cause in message
    assert not (tmp_path / "unpickled").exists()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the cap is Linux's")
def test_and_so_under_a_cap_of_2_gb(cli):
    cap = "import resource; resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))"
    for path, cause in bad_files(cli.folder):
        process = cli.fork("run", "--channel-model", path, prelude=cap)
        assert process.wait() == 2
        assert cause in process.stderr


@pytest.mark.parametrize("name", ["packed.mat", "plain.mat", *slow("packed.npz", "plain.npz")])
def test_any_changed_byte_is_read_or_refused(tmp_path, name):
    whole = save(tmp_path / name, hr=HR[0, :1, :4], G=G[0, :, :4].T, s={"a": "text"}).read_bytes()
    refused = 0
    for place in range(0 if name.endswith("z") else 120, len(whole)):
        damaged = bytearray(whole)
        damaged[place] ^= 1 << zlib.crc32(bytes([place % 256])) % 8
        (tmp_path / name).write_bytes(damaged)
        try:
            open_own_channel(tmp_path / name)
        except irsemu.InputError:
            refused += 1
    assert refused > 100


@given(
    st.lists(st.integers(1, 4), min_size=2, max_size=5),
    st.sampled_from(["c16", "c8", "f8", "f4", "i2", "u1", "i8"]),
    st.booleans(),
)
def test_mat_files_read_as_scipy_wrote_them(tmp_path_factory, shape, dtype, is_packed):
    values = np.arange(np.prod(shape)).reshape(shape).astype(dtype)
    values = values * (1 + 2j) if dtype[0] == "c" else values
    path = tmp_path_factory.getbasetemp() / ("packed.mat" if is_packed else "plain.mat")
    file = ArrayFile(save(path, note="größe", a=values, s={"x": 1, "b": values}))
    for loaded in file.load(["a", "s.b"]).values():
        np.testing.assert_array_equal(loaded, values)
    assert file.scalar("note") == "größe"
