"""What only saves time must leave the numbers alone."""

import sys
from importlib.util import find_spec

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import irsemu
from bs_node.schemes.track_search import Search
from channel_node.sources import modelled
from irs_link.arrays import phasors
from irs_link.protocol.threefry import Draws, Purpose, draw

needs_numba = pytest.mark.skipif(not find_spec("numba"), reason="Numba has no wheel here")


@given(st.floats(-1e3, 1e3) | st.sampled_from([0.5, -0.5, 0.25, 1.5]))
def test_phasors_are_the_exponential(turns):
    assert abs(phasors(np.array([turns]))[0] - np.exp(2j * np.pi * (turns % 1))) < 2e-12


@given(st.lists(st.integers(0, 3000), max_size=6), st.integers(1, 3000))
def test_numbers_drawn_ahead_are_each_blocks_own(blocks, count):
    draws = Draws(7, Purpose.STEP, np.array([3, 4]), count, lambda words: words[1])
    for block in blocks:
        assert (draws.at(block) == draw(7, Purpose.STEP, [3, 4], block, count)[1][0]).all()


@needs_numba
@pytest.mark.parametrize(
    ("lanes", "groups", "functions", "count"), [(70, 10, 2, 2048), (64, 1, 1, 5), (3, 7, 3, 100)]
)
def test_the_compiled_search_chooses_as_numpy_does(lanes, groups, functions, count):
    from bs_node.schemes.track_compiled import CompiledSearch

    rng, width = np.random.default_rng(0), 1 + groups * functions

    def normal(*shape):
        return (rng.normal(size=(*shape, 2)) @ [1, 1j]).astype(np.complex64)

    basis = np.exp(1j * np.linspace(0, 5, 1024)[:, None] * np.arange(1, functions + 1))
    made = basis, rng.integers(-9000, 9001, (count, groups)), 9000
    root = normal(lanes, width, width) / 4
    codes = rng.integers(0, 65536, (lanes, groups), np.uint16)
    asked = codes, normal(lanes, width, 2), root @ root.conj().mT
    chosen = Search(*made).best(*asked)[0]
    assert len(set(chosen)) > 1
    np.testing.assert_array_equal(CompiledSearch(*made).best(*asked)[0], chosen)


@needs_numba
@pytest.mark.parametrize("absence", ["switched off", "not installed"])
def test_track_runs_the_same_without_numba(monkeypatch, absence):
    asked = {"scheme": "track", "size": 2, "episodes": 64, "blocks": 4, "transport": "inproc"}
    compiled = irsemu.run(**asked)
    assert "numba" in compiled.versions
    module = "bs_node.schemes.track_compiled"
    monkeypatch.setattr(sys.modules[module].CompiledSearch, "best", None)
    if absence == "switched off":
        monkeypatch.setenv("IRSEMU_NUMBA", "0")
    else:
        monkeypatch.delitem(sys.modules, module)
        monkeypatch.delitem(sys.modules, "bs_node.schemes.track_cache")
        monkeypatch.setitem(sys.modules, "numba", None)
    assert irsemu.run(**asked).effective_rate_mbps == pytest.approx(compiled.effective_rate_mbps)


def test_a_studys_points_share_their_channel_and_equal_lone_runs(tmp_path, monkeypatch):
    made, block_channels = [], modelled.block_channels
    monkeypatch.setattr(modelled, "block_channels", lambda *a: made.append(a) or block_channels(*a))
    length = {"episodes": 260, "blocks": 2}
    study = {"schemes": ["rvq", "ra", "mdpic"], "sizes": [1, 2, 3], "seeds": [0, 1], **length}
    rows = irsemu.sweep(study, out=tmp_path, workers=1).rows()
    # Ten points of each seed, the plate among them, go in two groups, and have two batches.
    assert (len(rows), len(made)) == (20, 8)
    for row in rows:
        asked = {"scheme": row["scheme"], "size": row["size"], "seed": row["seed"]}
        alone = irsemu.run(transport="inproc", **asked, **length)
        assert row["effective_rate_mbps"] == alone.effective_rate_mbps


def test_the_genie_of_several_blocks_at_once_is_that_of_each_alone(monkeypatch):
    asked = {"scheme": "genie", "episodes": 3, "blocks": 7}
    monkeypatch.setattr("channel_node.genie._ASCENT_LANES", 9)
    together = irsemu.run("one-bit", **asked)
    monkeypatch.setattr("channel_node.genie._ASCENT_LANES", 1)
    alone = irsemu.run("one-bit", **asked)
    assert together.rows("episode") == alone.rows("episode")
