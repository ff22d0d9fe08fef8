"""The software board."""

import numpy as np

from irs_link import __version__, limits
from irs_link.arrays import U16, U32, Array, Bools, Codes, pack
from irs_link.errors import ProtocolError, Refusal
from irs_link.protocol.codebook import Codebook, dac_words
from irs_link.protocol.frames import FrameLayout
from irs_link.v1 import board_pb2 as pb
from irs_node.core import Board


class SoftwareBoard(Board):
    """A board that takes any number of lanes and reconfigures in `reconfig_ns` at best."""

    def __init__(self, reconfig_ns: int = 0) -> None:
        self._fastest_ns = reconfig_ns

    def describe(self) -> pb.BoardDescription:
        return pb.BoardDescription(
            name=f"irsemu software board {__version__}",
            reconfig_ns=self._fastest_ns,
            max_lanes=limits.MAX_LANES,
            max_size=limits.MAX_SIZE,
            max_groups=limits.MAX_GROUPS,
            max_directions=limits.MAX_DIRECTIONS,
            max_sessions=limits.MAX_SESSIONS,
            max_level_bits=limits.MAX_LEVEL_BITS,
        )

    def set_up(self, setup: pb.BoardSetup) -> int:
        self._setup = setup.codebook
        self._layout = FrameLayout.of(setup.codebook)
        self._knots = np.frombuffer(setup.dac_knots, U16) if setup.dac_knots else None
        self._reconfig_ns = max(setup.reconfig_ns, self._fastest_ns)
        if self._layout.size * self._reconfig_ns >= 1 << 32:
            raise ProtocolError(Refusal.LIMIT, "a sounding would take over 2^32 ns")
        done = self._layout.soundings - np.arange(self._layout.size)[::-1]
        self._settled_ns = pack(done * self._reconfig_ns, U32)
        return self._reconfig_ns

    def start(self, first_episode: int, lanes: int, reply: pb.Sounding) -> None:
        self._codebook = Codebook(self._setup, first_episode, lanes)
        self._sound(reply)

    def prepare(self) -> None:
        self._codebook.prepare()

    def deliver(self, payload: Array, lost: Bools | None, reply: pb.Applied) -> None:
        command = self._layout.decode(payload, lost)
        codes, moves = self._codebook.applied(command)
        self._report(codes, reply)
        reply.final_ns = pack(moves * self._reconfig_ns, U32)
        self._codebook.advance(command)
        self._sound(reply.next)

    def _sound(self, reply: pb.Sounding) -> None:
        self._report(self._codebook.codes, reply)
        reply.settled_ns = self._settled_ns

    def _report(self, codes: Codes, reply: pb.Sounding | pb.Applied | pb.Stepped) -> None:
        reply.codes = pack(codes, U16)
        if self._knots is not None:
            reply.words = pack(dac_words(codes, self._knots), U16)
