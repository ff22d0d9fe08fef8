"""The suite passes right nodes, and fails each wrong one on the requirement that it breaks."""

import json
import re
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import grpc
import numpy as np
import pytest
from wrong_boards import WRONG_BOARDS, Board

import irsemu
from channel_node.core import Timeline
from channel_node.feedback import FeedbackLink
from channel_node.pacing.clocks import WallClock
from channel_node.receiver import Receiver
from channel_node.referee import Referee
from channel_node.service import channel_service
from channel_node.sources import paths, rician
from channel_node.sources.modelled import ModelledSource
from channel_node.sources.subbands import across_band
from irs_link import multiuser
from irs_link.objective import Objective
from irs_link.protocol import timing
from irs_link.protocol.codebook import Codebook, dac_words
from irs_link.protocol.frames import FrameLayout, WriteLayout
from irs_link.protocol.threefry import Purpose, to_gaussian
from irs_link.rpc.server import Server
from irs_link.v1 import link_pb2
from irs_node.service import board_service
from irsemu.conformance.cases import Settings
from irsemu.conformance.suites import SERIAL, SUITES, conform

ROOT = Path(__file__).parents[2]


def failed(node, address, names=(), **options):
    settings = Settings(options.pop("timeout_s", 20))
    verdicts = conform(node, address, SUITES[node].select(names), settings, **options)
    return {v.case.requirement: v.detail for v in verdicts if v.outcome == "FAIL"}


def serving(kind):
    service = replace(board_service(kind), open_session=lambda _: kind.core_type(kind()))
    return closing(Server(service, "127.0.0.1:0"))


def test_every_requirement_has_a_case_and_every_case_a_requirement():
    numbered = re.findall(r"^\| ([BCLS]\d+) \|", (ROOT / "docs/protocol.md").read_text(), re.M)
    assert len(numbered) == len(set(numbered)) > 60
    suites = (*SUITES.values(), SERIAL)
    assert set(numbered) == {case.requirement for suite in suites for case in suite.cases}


def test_the_software_board_passes(cli, servers):
    printed = cli(
        "conform", "irs", "--target", servers[0], "--junit", "r.xml", "--timeout", 30
    ).stdout
    count = len(SUITES["irs"].cases)
    assert printed.endswith(f"{count - 5} passed, 0 failed, 5 skipped\n")
    assert "The outputs were not checked" in printed
    assert len(ElementTree.parse(cli.folder / "r.xml").findall(".//testcase")) == count


def test_the_channel_passes(cli, servers):
    printed = cli("conform", "channel", "--target", cli.serve("channel").address).stdout
    assert printed.endswith(f"{len(SUITES['channel'].cases)} passed, 0 failed, 0 skipped\n")
    # With a board of its own, cases that need the suite's are skipped, and skipping is no pass.
    words = ("conform", "channel", "--target", servers[1], "--case", "C3")
    assert cli(*words, "--case", "frame-index").stdout.endswith("1 passed, 0 failed, 1 skipped\n")
    cli(*words, status=1)


def test_the_base_station_passes(cli):
    suite = cli.listening(cli.start("conform", "bs", "--target", "127.0.0.1:0"))
    scenario = irsemu.load_scenario(None, {"codebook.directions": 1000, "feedback.crc_bits": 8})
    irsemu.run(scenario, scheme="mdpic", size=5, episodes=20, blocks=5, channel=suite.address)
    assert suite.stdout.read().endswith("10 passed, 0 failed, 0 skipped\n")
    assert suite.wait() == 0


@pytest.mark.slow
def test_the_base_of_the_wrong_boards_is_right():
    with serving(Board) as server:
        assert failed("irs", server.address) == {}


@pytest.mark.parametrize("name", WRONG_BOARDS)
def test_a_wrong_board_fails_its_requirement(name, monkeypatch):
    monkeypatch.setattr("irsemu.conformance.random_sessions._SHRINKING_S", 0)
    requirement, kind = WRONG_BOARDS[name]
    with serving(kind) as server:
        failures = failed("irs", server.address, [requirement, "B1", "B2"])
    assert list(failures) == [requirement]
    assert re.search(r"\nexpected: .+\nactual:   .+", failures[requirement])


def test_a_failure_is_pinned_on_its_own_rule(cli):
    with serving(WRONG_BOARDS["WrapsInsteadOfClipping"][1]) as server:
        done = cli("conform", "irs", "--target", server.address, "--junit", "r.xml", status=1)
    assert "A sum below 0 becomes 0." in done.stdout
    cases = ElementTree.parse(cli.folder / "r.xml").findall(".//testcase[failure]")
    assert {case.get("classname") for case in cases} - {"B32", "B44", "B45", "B46"} == {"B12"}


def after(kind, method, change):
    """Return a patch that calls `change(self)` once the method has run."""
    original = getattr(kind, method)

    def patched(self, *arguments, **keywords):
        original(self, *arguments, **keywords)
        change(self)

    return kind, method, patched


def skips_times(self, sounding, block, original=Referee._sounding):
    self._checked_times = (sounding.settled_ns, [300_000])
    return original(self, sounding, block)


def trusts_codeword_zero(self, request, sounded, meanwhile):
    applied = self._call(request, "applied").applied
    words = self._words(applied, applied.block, (1, 10))
    return (
        words,
        np.frombuffer(applied.final_ns, "<u4"),
        self._sounding(applied.next, applied.block + 1),
    )


def hears_no_data(self, h_eff, block, within_ns, purposes, original=Receiver.hear):
    return original(self, h_eff * (Purpose.DATA_NOISE not in purposes), block, within_ns, purposes)


def turns_by_whole_blocks(self, h_eff, block, within_ns, purposes, original=Receiver.hear):
    return original(self, h_eff, block, 0 * within_ns + 100_000, purposes)


def shares_the_offset(receiver):
    if receiver._offset_hz is not None:
        receiver._offset_hz[...] = receiver._offset_hz[..., :1]


def rates_of_the_mean_power(self, h_eff):
    snr = (abs(h_eff) ** 2).sum(axis=-1).mean(axis=-1) * self.snr_per_gain
    return self.bandwidth_hz * np.log2(1 + snr)


WRONG_CHANNELS = {
    "C8": (
        FrameLayout,
        "payload",
        lambda s, f, n: np.frombuffer(f.payload.ljust(2)[:2], "u1")[None],
    ),
    "C9": after(FeedbackLink, "__init__", lambda link: setattr(link, "_padding", 0)),
    "C10": (FrameLayout, "has_gaps", False),
    "C14": after(FeedbackLink, "__init__", lambda link: setattr(link, "duration_ns", 0)),
    "C15": after(Timeline, "__init__", lambda timeline: setattr(timeline, "_coherence_ns", 10**7)),
    "C17": after(ModelledSource, "__init__", lambda source: setattr(source, "_seed", 0)),
    "C20": (Referee, "_sounding", skips_times),
    "C24": (WallClock, "wait_until", lambda *_: None),
    "C25": (WallClock, "now_ns", lambda _: 0),
    "C27": (WriteLayout, "reconfigurations", 1),
    "C28": (Referee, "deliver", trusts_codeword_zero),
    "C29": (Receiver, "hear", hears_no_data),
    "C30": (WallClock, "wait_until", lambda *_: None),
    "C31": (FeedbackLink, "accept_none", lambda *_: None),
    "C32": (ModelledSource, "hold", lambda source, _, words: source.carry_data(words)),
    "C33": (timing, "to_ns", lambda duration_us: 100_000 * (duration_us == 100)),
    "C34": (Receiver, "hear", turns_by_whole_blocks),
    "C35": (Receiver, "hear", lambda _, h_eff, *__: (h_eff[:, :, ::-1] * 0.1**0.5).tobytes()),
    "C36": (multiuser, "mmse_sinr", lambda gram: np.diagonal(gram).real.T),
    "C37": (
        multiuser,
        "precode",
        lambda gram, *_, **__: multiuser.Precoded(multiuser.mmse_sinr(gram / 2), None),
    ),
    "C38": after(Receiver, "__init__", shares_the_offset),
    "C39": (rician, "_LEAST_WAVELENGTHS", 1 / 0.0577),
    "C40": (rician, "to_gaussian", lambda words: 2**0.5 * to_gaussian(words)),
    "C41": (Objective, "user_rates_bps", rates_of_the_mean_power),
    "C42": (paths, "across_band", lambda *given: (across_band(*given)[0], 1.0)),
}


@pytest.mark.parametrize("requirement", WRONG_CHANNELS)
def test_a_wrong_channel_fails_its_requirement(monkeypatch, requirement):
    monkeypatch.setattr(*WRONG_CHANNELS[requirement])
    with closing(Server(channel_service(None), "127.0.0.1:0")) as server:
        assert list(failed("channel", server.address, [requirement, "C1", "C2"])) == [requirement]


@pytest.mark.parametrize(
    ("requirement", "spoil"),
    [
        ("S5", lambda payload: np.hstack((payload, payload))),
        ("S6", lambda payload: payload | 1),
        ("S7", lambda payload: payload | 0xE0),
        ("S9", lambda payload: payload & 0x80),
    ],
)
def test_a_wrong_base_station_fails_its_requirement(monkeypatch, requirement, spoil):
    encode = FrameLayout.encode
    monkeypatch.setattr(FrameLayout, "encode", lambda *arguments: spoil(encode(*arguments)))

    def station(address):
        with suppress(irsemu.RunError):
            irsemu.run(size=5, episodes=4, blocks=5, channel=address)

    with ThreadPoolExecutor() as pool:
        failures = failed("bs", "127.0.0.1:0", announce=lambda a: pool.submit(station, a))
    assert requirement in failures
    assert not {"S1", "S2", "S3", "S4"} & set(failures)


@pytest.mark.parametrize("node", ["irs", "channel", "bs"])
def test_an_absent_or_mute_target_fails(cli, node):
    with socket.socket() as mute:
        mute.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{0 if node == 'bs' else mute.getsockname()[1]}"
        assert (
            "\n0 passed"
            in cli("conform", node, "--target", address, "--timeout", 0.5, status=1).stdout
        )
        if node != "bs":
            mute.listen()
            assert len(failed(node, address, timeout_s=0.5)) > 20


@pytest.mark.parametrize("hangs_up", [False, True])
def test_a_board_that_is_silent_or_hangs_up_passes_no_session_case(hangs_up):
    release = threading.Event()

    def session(requests, context):
        release.wait(0 if hangs_up else 20)
        yield from ()

    description = Board().describe()
    description.steps = description.reads_back = True
    described = description.SerializeToString()
    handlers = {
        "Describe": grpc.unary_unary_rpc_method_handler(lambda *_: described),
        "Session": grpc.stream_stream_rpc_method_handler(session),
    }
    server = grpc.server(ThreadPoolExecutor(8))
    server.add_generic_rpc_handlers(
        [grpc.method_handlers_generic_handler("irsemu.v1.BoardService", handlers)]
    )
    address = f"127.0.0.1:{server.add_insecure_port('127.0.0.1:0')}"
    server.start()
    try:
        assert set(failed("irs", address, timeout_s=1)) == {
            c.requirement for c in SUITES["irs"].cases
        }
    finally:
        release.set()
        server.stop(None)


def test_an_unknown_case_is_bad_input(cli):
    assert "no such case" in cli("conform", "irs", "--case", "B99", status=2).stderr


def test_the_vectors_are_fresh_and_the_nodes_agree_with_them():
    text = (ROOT / "proto/vectors.json").read_text()
    assert text == subprocess.check_output([sys.executable, ROOT / "scripts/vectors.py"], text=True)
    vectors = json.loads(text)
    for dac in vectors["dac"]:
        codes, knots = (np.array(dac[name], np.uint16) for name in ("codes", "knots"))
        assert dac_words(codes, knots).tolist() == dac["words"]
    for session in vectors["sessions"]:
        fields = session["setup"]
        packed = {
            n: np.array(fields.get(n, []), "<u2").tobytes() for n in ("initial_codes", "levels")
        }
        setup = link_pb2.CodebookSetup(**fields | packed)
        codebook = Codebook(setup, session["episode"], 1)
        for block in session["blocks"]:
            assert codebook.codes[0].tolist() == block["codes"]
            payload = np.frombuffer(bytes.fromhex(block["payload_hex"]), np.uint8)[None]
            command = FrameLayout.of(setup).decode(payload, np.array([block["lost"]]))
            assert codebook.applied(command)[0][0].tolist() == block["applied"]
            codebook.advance(command)
