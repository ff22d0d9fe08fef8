"""What the channel refuses, through a real socket, and how it holds a board to its times."""

from contextlib import closing

import grpc
import numpy as np
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection_pb2, reflection_pb2_grpc

from bs_node.schemes.ra import RandomAdjacency
from bs_node.station import BaseStation
from channel_node.core import ChannelCore
from irs_link.errors import ProtocolError
from irs_link.rpc.client import RemoteChannel
from irs_link.rpc.network import dial
from irs_link.v1 import channel_pb2 as pb
from irs_link.v1 import link_pb2
from irs_node.core import BoardCore
from irs_node.software import SoftwareBoard
from irsemu import Scenario, load_scenario

# M = 3 and K = 5: frames of 2 + 3·3 = 11 bits.
SETUP = pb.ChannelRequest(
    setup=pb.ChannelSetup(
        scenario_json='{"codebook": {"size": 3}}',
        codebook=link_pb2.CodebookSetup(
            rule=link_pb2.UPDATE_RULE_DIRECTION, size=3, groups=10, directions=5, step_codes=99
        ),
        lanes=1,
        clock=pb.CLOCK_VIRTUAL,
    )
)
START = pb.ChannelRequest(start=link_pb2.Start(lanes=1))
Code = grpc.StatusCode


def frame(text="10 100 000 011 00000", bits=11, block=0):
    text = text.replace(" ", "")
    payload = int(text, 2).to_bytes(len(text) // 8)
    return pb.ChannelRequest(frames=link_pb2.Frames(block=block, bits=bits, payload=payload))


@pytest.mark.parametrize(
    ("requests", "status", "rule"),
    [
        ([frame(bits=12)], Code.INVALID_ARGUMENT, "frame-length"),
        ([frame(bits=10)], Code.INVALID_ARGUMENT, "frame-length"),
        ([frame("10 100 000")], Code.INVALID_ARGUMENT, "frame-length"),
        ([frame("10 100 000 011 10000")], Code.INVALID_ARGUMENT, "frame-padding"),
        ([frame("11 100 000 011 00000")], Code.OUT_OF_RANGE, "frame-index"),
        ([frame("10 100 000 101 00000")], Code.OUT_OF_RANGE, "frame-index"),
        ([frame(), frame()], Code.FAILED_PRECONDITION, "frame-repeated"),
        ([frame(block=1)], Code.FAILED_PRECONDITION, "frame-block"),
        ([SETUP], Code.FAILED_PRECONDITION, "message-order"),
    ],
)
def test_each_refusal_has_a_status_and_names_its_rule(servers, requests, status, rule):
    with closing(RemoteChannel(servers[1])) as remote, closing(remote.open_stream()) as stream:
        for request in [SETUP, START, *requests[:-1]]:
            assert stream.exchange(request, 20) is not None
        with pytest.raises(grpc.RpcError) as refusal:
            stream.exchange(requests[-1], 20)
    assert refusal.value.code() == status
    assert refusal.value.details().startswith(f"{rule}: ")


def test_servers_offer_health_and_reflection(servers):
    for address, name in zip(servers, ("BoardService", "ChannelService"), strict=True):
        service = f"irsemu.v1.{name}"
        with dial(address) as connection:
            for asked in ("", service):
                health = health_pb2_grpc.HealthStub(connection).Check(
                    health_pb2.HealthCheckRequest(service=asked), timeout=20
                )
                assert health.status == health_pb2.HealthCheckResponse.SERVING
            ask = reflection_pb2.ServerReflectionRequest
            listed, found = reflection_pb2_grpc.ServerReflectionStub(
                connection
            ).ServerReflectionInfo(
                iter([ask(list_services=""), ask(file_containing_symbol=service)]), timeout=20
            )
        assert service in [entry.name for entry in listed.list_services_response.service]
        assert b"Session" in found.file_descriptor_response.file_descriptor_proto[0]


class SoundsTooFast(SoftwareBoard):
    def start(self, first_episode, lanes, reply):
        super().start(first_episode, lanes, reply)
        reply.settled_ns = np.array([100_000, 200_000, 299_999, 400_000], "<u4").tobytes()


class SkipsFinalTime(SoftwareBoard):
    def deliver(self, payload, lost, reply):
        super().deliver(payload, lost, reply)
        reply.final_ns = bytes(len(reply.final_ns))


@pytest.mark.parametrize("board", [SoundsTooFast, SkipsFinalTime])
def test_no_two_reconfigurations_come_closer_than_t_reconf(board):
    station = BaseStation(ChannelCore(BoardCore(board())), RandomAdjacency(Scenario()), 0, 20)

    def one_block():
        station.start(0, 20)
        station.send(station.decide())

    with pytest.raises(ProtocolError, match=r"^reconfiguration-time: "):
        one_block()


class StuckAtZero(SoftwareBoard):
    def deliver(self, payload, lost, reply):
        super().deliver(payload, lost, reply)
        reply.codes = bytes(len(reply.codes))
        reply.final_ns = np.full(len(payload), 100_000, "<u4").tobytes()


def first_block(board, overrides=None):
    scheme = RandomAdjacency(load_scenario(None, overrides))
    station = BaseStation(ChannelCore(BoardCore(board)), scheme, 0, 500)
    station.start(0, 500)
    return station.seen, station.send(station.decide())


def test_rate_is_that_of_what_the_board_really_applied():
    seen, honest = first_block(SoftwareBoard())
    np.testing.assert_allclose(honest.rate_bps, seen.rate_bps.max(axis=1), rtol=1e-12)
    assert not np.isclose(first_block(StuckAtZero())[1].rate_bps, honest.rate_bps).any()


def test_estimates_have_the_noise_of_least_squares():
    clean, _ = first_block(SoftwareBoard())
    noisy, _ = first_block(SoftwareBoard(), {"bs.pilot_symbols": 4})
    variance = np.mean(abs(noisy.channel - clean.channel) ** 2)
    assert variance / (1e-11 / (0.1 * 4)) == pytest.approx(1, abs=0.03)
