"""Stepped sessions, the safe state, and what reaches the outputs."""

import time
from typing import Any

from irs_link.errors import Refusal
from irs_link.v1 import board_pb2, link_pb2
from irs_link.v1 import channel_pb2 as pb
from irsemu.conformance import reference
from irsemu.conformance.board_session import (
    EVERYTHING,
    BoardTarget,
    delivery,
    step_request,
)
from irsemu.conformance.cases import Inapplicable, expect, require
from irsemu.conformance.channel_session import ChannelTarget, setup_request
from irsemu.conformance.target import DIRECTION, FIXED, RA, RVQ, flipped, frames
from irsemu.conformance.write_cases import BOARD, CHANNEL

__all__ = ["BOARD", "CHANNEL", "OUTPUTS"]

# The requirement whose passing means that the outputs were checked.
OUTPUTS = "B41"


def _needs(board: BoardTarget, steps: bool = False, outputs: bool = False) -> None:
    if outputs and not board.description.reads_back:
        raise Inapplicable("the board does not offer read-back")
    if steps and not board.description.steps:
        raise Inapplicable("the board does not declare that it can be stepped")


def _every_rule(board: BoardTarget) -> list[link_pb2.CodebookSetup]:
    """Return set-ups whose codes cover the whole range, so that every bit of a word is used."""
    wide: dict[str, Any] = {"initial_codes": b"", "step_codes": 30_000, "crc_bits": 8}
    sizes = ((RVQ, 1, 1), (RA, 3, 7), (DIRECTION, 4, 10), (FIXED, 2, 1024))
    codebooks = [board.codebook(*size, **wide) for size in sizes]
    if board.description.max_level_bits:
        codebooks += [board.writing(size, 9, 3, 1, **wide) for size in (1, 3)]
    return codebooks


def _play_every_rule(board: BoardTarget, *watch: str, stepped: bool) -> None:
    jagged = reference.pack16([board.rng.randrange(65536) for _ in range(257)])
    for codebook in _every_rule(board):
        for knots in (b"", jagged):
            session = board.session(codebook, *watch, dac_knots=knots, stepped=stepped)
            frame = session.start().play(4).frame()
            session.sound().deliver([frame], [True])
            session.sound().deliver([frame and flipped(frame, 0)])
            session.start(8).play(1)


@BOARD.case("B39")
def stepped_session(board: BoardTarget) -> None:
    """A stepped session plans as any other does, and each step answers with its codeword."""
    _needs(board, steps=True)
    _play_every_rule(board, *(set(EVERYTHING) - {"outputs"}), stepped=True)


@BOARD.case("B40")
def steps_out_of_order(board: BoardTarget) -> None:
    """A step out of turn, or a frame before the last step, is refused."""
    _needs(board, steps=True)
    codebook = board.codebook(FIXED, 3)
    frame = delivery(frames(0, [reference.encode(codebook, [0])]))
    for done, request, what in (
        (0, step_request(0, 1), "a step that skips a codeword"),
        (0, step_request(1, 0), "a step for another block"),
        (1, step_request(0, 0), "a repeated step"),
        (codebook.size, step_request(0, codebook.size), "a step past the last codeword"),
        (codebook.size - 1, frame, "a frame before the last step"),
    ):
        session = board.session(codebook, stepped=True).start()
        for codeword in range(done):
            session.step(codeword)
        session.probe.refuse(request, Refusal.ORDER, what)
    first = step_request(0, 0)
    board.session(codebook, stepped=True).probe.refuse(
        first, Refusal.ORDER, "a step before a start"
    )
    board.session(codebook).start().probe.refuse(first, Refusal.ORDER, "a step, when not stepped")


@BOARD.case(OUTPUTS)
def outputs(board: BoardTarget) -> None:
    """Each codeword reaches the outputs whole, in turn and T_reconf apart; nothing else does."""
    _needs(board, outputs=True)
    _play_every_rule(board, "outputs", stepped=False)


@BOARD.case("B42")
def holds_the_codeword(board: BoardTarget) -> None:
    """When stepped, the outputs change only at a step or a frame, so the data's codeword stays."""
    _needs(board, steps=True, outputs=True)
    _play_every_rule(board, "outputs", stepped=True)


@BOARD.case("B43")
def safe_state(board: BoardTarget) -> None:
    """However a session ends, every group is then at the declared safe word."""
    _needs(board, steps=True, outputs=True)
    unsafe = 0 if board.description.safe_word else 65535
    codebook = board.codebook(FIXED, 1, 1024)
    codebook.initial_codes = reference.pack16([unsafe] * codebook.groups)
    for stepped in (False, True):
        for ending in ("closed", "cancelled", "refused"):
            session = board.session(codebook, "outputs", stepped=stepped).start().play(1)
            if ending == "closed":
                session.probe.finish()
            elif ending == "cancelled":
                session.probe.stream.cancel()
            else:
                session.probe.refuse(
                    board_pb2.BoardRequest(), Refusal.MALFORMED, "an empty request"
                )
            session.expect_rest(f"after a session that was {ending}", board.timeout_s)


@CHANNEL.case("C30")
def steps_on_a_wall_clock(channel: ChannelTarget) -> None:
    """On a wall clock it steps a board that can be stepped, and no step comes before its time."""
    if not channel.description.steps:
        raise Inapplicable("the channel does not declare that it steps boards")
    spy, arrivals = channel.spy, []
    spy.steps = True
    # Blocks of 0.4 s, with 8 ms for each reconfiguration.
    session = channel.session(setup_request(clock=pb.CLOCK_WALL, time_scale=80))
    spy.tamper = lambda r: arrivals.append(time.monotonic()) if r.HasField("stepped") else None
    began = time.monotonic()
    session.start().send(session.frame())
    expect("the board's setup.stepped", True, spy.requests[0].setup.stepped)
    kinds = [request.WhichOneof("kind") for request in spy.requests[2:]]
    expect(
        "the board's requests after the start", ["step"] * 3 + ["delivery"] + ["step"] * 3, kinds
    )
    for number, arrival in enumerate(arrivals):
        block, codeword = divmod(number, 3)
        least_s, where = 0.4 * block + 0.008 * codeword, f"block {block}'s step {codeword}"
        require(arrival - began >= least_s, f"seconds to {where}", f"≥ {least_s}", arrival - began)
