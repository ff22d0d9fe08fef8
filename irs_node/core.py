"""A board's side of a session, without I/O: the order of messages and their checks."""

from typing import Protocol

import numpy as np

from irs_link import limits
from irs_link.arrays import U8, Array, Bools, unpack
from irs_link.errors import ProtocolError, Refusal
from irs_link.protocol.codebook import check_setup, check_start
from irs_link.protocol.frames import FrameLayout, check_block
from irs_link.v1 import board_pb2 as pb
from irs_link.v1 import link_pb2


class Board(Protocol):
    """What stores, updates and applies the codebook. It is handed only checked messages."""

    def describe(self) -> pb.BoardDescription:
        """Return the name and limits."""

    def set_up(self, setup: pb.BoardSetup) -> int:
        """Forget everything, take the set-up and return the session's T_reconf in ns."""

    def start(self, first_episode: int, lanes: int, reply: pb.Sounding) -> None:
        """Sound block 0 and fill in `reply`."""

    def deliver(self, payload: Array, lost: Bools | None, reply: pb.Applied) -> None:
        """Act on frames u8 [lanes, bytes], sound the next block and fill in `reply`."""


class BoardCore:
    """One session with a board."""

    def __init__(self, board: Board) -> None:
        self._board = board
        self._layout: FrameLayout | None = None
        self._granted = 0
        self._lanes = 0
        self._block = 0

    def call(self, request: pb.BoardRequest) -> pb.BoardResponse:
        kind = request.WhichOneof("kind")
        response = pb.BoardResponse()
        if kind is None:
            raise ProtocolError(Refusal.MALFORMED, "the request is empty")
        if kind == "setup" and self._layout is None:
            self._set_up(request.setup, response.ready)
        elif kind == "start" and self._layout is not None:
            check_start(request.start, self._granted)
            self._lanes, self._block = request.start.lanes, 0
            self._board.start(request.start.first_episode, self._lanes, response.started)
        elif kind == "delivery" and self._layout is not None and self._lanes:
            self._deliver(self._layout, request.delivery, response.applied)
        else:
            raise ProtocolError(
                Refusal.ORDER, f"{kind} is out of order: setup comes once, then start, then frames"
            )
        return response

    def close(self) -> None:
        """Nothing to free: the next set-up resets the board."""

    def _set_up(self, setup: pb.BoardSetup, reply: pb.BoardReady) -> None:
        codebook, board = setup.codebook, self._board.describe()
        check_setup(codebook)
        steers = codebook.rule == link_pb2.UPDATE_RULE_DIRECTION
        layout = FrameLayout.of(codebook)
        if layout.level_bits and not board.max_level_bits:
            raise ProtocolError(Refusal.SETUP, f"{board.name} does not have the write rule")
        for name, value, limit in (
            ("the bits of a level", layout.level_bits, board.max_level_bits),
            ("size", codebook.size, board.max_size),
            ("groups", codebook.groups, board.max_groups),
            ("directions", codebook.directions if steers else 0, board.max_directions),
            ("size × reconfig_ns", codebook.size * setup.reconfig_ns, 10**9),
        ):
            if value > limit:
                raise ProtocolError(
                    Refusal.LIMIT, f"{name} is {value}; the limit of {board.name} is {limit}"
                )
        if not setup.lanes:
            raise ProtocolError(Refusal.SETUP, "lanes is 0; it must be at least 1")
        if len(setup.dac_knots) not in (0, 2 * 257):
            raise ProtocolError(Refusal.SETUP, "dac_knots must be empty or hold 257 words")
        fitting = limits.MAX_BLOCK_ENTRIES // (codebook.size * codebook.groups)
        self._granted = min(setup.lanes, board.max_lanes, fitting)
        self._layout = layout
        reply.board.CopyFrom(board)
        reply.lanes = self._granted
        reply.reconfig_ns = self._board.set_up(setup)

    def _deliver(self, layout: FrameLayout, delivery: pb.Delivery, reply: pb.Applied) -> None:
        check_block(delivery.frames.block, self._block)
        payload = layout.payload(delivery.frames, self._lanes)
        lost = None
        if delivery.lost:
            flags = unpack(delivery.lost, U8, (self._lanes,), "lost", Refusal.FRAME_LENGTH)
            lost = flags.astype(np.bool_)
        self._board.deliver(payload, lost, reply)
        reply.block = self._block
        self._block += 1
        reply.next.block = self._block
