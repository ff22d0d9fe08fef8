"""Requirements B1 and on: the IRS board."""

import time

from irs_link.errors import Refusal
from irs_link.v1 import board_pb2 as pb
from irs_link.v1 import link_pb2
from irsemu.conformance import reference
from irsemu.conformance.board_session import (
    EVERYTHING,
    BoardSession,
    BoardTarget,
    delivery,
    setup_request,
)
from irsemu.conformance.cases import Suite, expect, require
from irsemu.conformance.target import (
    DIRECTION,
    FIXED,
    RA,
    RVQ,
    WRONG_CODEBOOKS,
    changed,
    flipped,
    frames,
    wrong_lengths,
    wrong_starts,
)

SUITE = Suite[BoardTarget]()
case = SUITE.case


@case("B1")
def description(board: BoardTarget) -> None:
    """Describe gives a name and limits of at least 1, the same during a session."""
    for name in ("name", "max_lanes", "max_size", "max_groups", "max_directions", "max_sessions"):
        value = getattr(board.description, name)
        require(bool(value), name, "neither 0 nor empty", repr(value))
    board.session(board.codebook(FIXED))
    expect("Describe during a session", board.description, board.describe())


@case("B2")
def terms(board: BoardTarget) -> None:
    """Ready repeats the description, and grants from 1 lane to those asked for and declared."""
    for lanes in (1, 3, 2**32 - 1):
        ready = board.session(board.codebook(FIXED), lanes=lanes).ready
        expect("ready.board", board.description, ready.board)


@case("B3")
def reconfiguration_time(board: BoardTarget) -> None:
    """The session's T_reconf is no less than the set-up's and the board's own."""
    for asked_ns in (0, 1, 100_000, 123_457):
        least_ns = max(asked_ns, board.description.reconfig_ns)
        given_ns = board.session(board.codebook(FIXED), reconfig_ns=asked_ns).ready.reconfig_ns
        require(given_ns >= least_ns, "ready.reconfig_ns", f"at least {least_ns}", given_ns)


@case("B4")
def random_start(board: BoardTarget) -> None:
    """Without initial codes, block 0's codebook follows from the seed and the episode."""
    for seed, episode, size, groups in ((0, 0, 1, 1), (1, 2, 5, 3), (2**32 - 1, 2**32 - 1, 8, 10)):
        codebook = board.codebook(FIXED, size, groups, seed=seed, initial_codes=b"")
        board.session(codebook, "codes").start(episode)


@case("B5")
def given_start(board: BoardTarget) -> None:
    """With initial codes, every episode starts from them, under every rule."""
    for rule in (FIXED, RVQ, RA, DIRECTION):
        board.session(board.codebook(rule), "codes", lanes=2).start(0).start(9)


@case("B6")
def bit_order(board: BoardTarget) -> None:
    """The board applies codeword m*, read most significant bit first."""
    for size in (2, 3, 4, 5, 8, 13, 16):
        session = board.session(board.codebook(FIXED, size), "applied").start()
        for chosen in range(session.codebook.size):
            session.deliver([session.frame([chosen])])


@case("B6")
def applies_before_updating(board: BoardTarget) -> None:
    """Codeword m* is that of the codebook just sounded, not of the next."""
    for rule in (RVQ, RA, DIRECTION):
        board.session(board.codebook(rule), "applied").start().play(1)


@case("B7")
def one_codeword(board: BoardTarget) -> None:
    """With M = 1, m* has no bits, and an empty frame still makes a block."""
    for rule, directions in ((RVQ, 1), (RA, 1), (FIXED, 1), (DIRECTION, 1), (DIRECTION, 6)):
        board.session(board.codebook(rule, 1, 3, directions), "applied", "block").start().play(3)


@case("B8")
def rvq_update(board: BoardTarget) -> None:
    """Under RVQ, each block's codebook is the random codes for that block."""
    for size, groups in ((1, 1), (3, 7), (8, 10)):
        board.session(board.codebook(RVQ, size, groups), "codes").start().play(5)


@case("B9")
def ra_update(board: BoardTarget) -> None:
    """Under RA, every codeword becomes the applied one plus its own step, once."""
    for size, step_codes in ((1, 1), (3, 0), (6, 1000), (8, 4095)):
        board.session(board.codebook(RA, size, step_codes=step_codes), "codes").start().play(5)


@case("B10")
def direction_update(board: BoardTarget) -> None:
    """Under the direction rule, codeword m moves by direction k_m, once."""
    for size, directions in ((1, 1), (2, 2), (3, 5), (5, 1000), (8, 2048)):
        board.session(board.codebook(DIRECTION, size, 10, directions), "codes").start().play(5)


@case("B11")
def fixed_codebook(board: BoardTarget) -> None:
    """Under the fixed rule, the codebook stays as it is."""
    board.session(board.codebook(FIXED), "codes").start().play(5)


def _saturation(board: BoardTarget, code: int, step_codes: int) -> None:
    for rule in (RA, DIRECTION):
        codebook = board.codebook(rule, 4, 8, step_codes=step_codes)
        codebook.initial_codes = reference.pack16([code] * codebook.size * codebook.groups)
        board.session(codebook, "codes").start().play(6)


@case("B12")
def saturates_at_zero(board: BoardTarget) -> None:
    """A sum below 0 becomes 0."""
    _saturation(board, 1, 3)


@case("B12")
def saturates_at_the_top(board: BoardTarget) -> None:
    """A sum above 65535 becomes 65535."""
    _saturation(board, 65534, 3)


@case("B12")
def largest_steps(board: BoardTarget) -> None:
    """Sums saturate with steps of up to 65535, which take more than 17 bits."""
    _saturation(board, 32768, 65535)


@case("B13")
def sounding_times(board: BoardTarget) -> None:
    """Codeword m settles at (m + 1)·T_reconf."""
    for size, reconfig_ns in ((1, 100_000), (7, 100_000), (3, 33_333)):
        codebook = board.codebook(RA, size)
        board.session(codebook, "settled", reconfig_ns=reconfig_ns).start().play(3)


@case("B14")
def final_time(board: BoardTarget) -> None:
    """T_final is 0 for codeword M − 1 and T_reconf for any other, even an equal one."""
    for size in (1, 2, 5):
        codebook = board.codebook(FIXED, size)
        codebook.initial_codes = bytes(len(codebook.initial_codes))
        session = board.session(codebook, "final").start()
        for chosen in [*range(codebook.size)] * 2:
            session.deliver([session.frame([chosen])])


@case("B15")
def block_numbers(board: BoardTarget) -> None:
    """Replies number their blocks: 0 after a start, then t and t + 1."""
    board.session(board.codebook(FIXED, 1, 1), "block").start().play(260)


@case("B16")
def lanes(board: BoardTarget) -> None:
    """Lane i is episode first_episode + i, and obeys its own frame."""
    for rule in (RVQ, RA, DIRECTION):
        codebook = board.codebook(rule, initial_codes=b"", step_codes=1)
        session = board.session(codebook, "codes", "applied", "final", lanes=5)
        session.start(65534).play(3).start(7, lanes=1).play(2)


@case("B17")
def start_again(board: BoardTarget) -> None:
    """A start abandons the batch before it, and leaves nothing of it."""
    for rule in (RA, DIRECTION):
        board.session(board.codebook(rule), "codes", "block").start(4).play(3).start(4).play(3)


@case("B18")
def out_of_order(board: BoardTarget) -> None:
    """A request that the state machine does not allow is refused."""
    codebook = board.codebook(FIXED, 1)
    setup, empty = setup_request(codebook), delivery(frames(0, [""]))
    start = pb.BoardRequest(start=link_pb2.Start(lanes=1))
    board.probe().refuse(start, Refusal.ORDER, "a start before the set-up")
    board.probe().refuse(empty, Refusal.ORDER, "a delivery before the set-up")
    board.probe().refuse(pb.BoardRequest(), Refusal.MALFORMED, "an empty request")
    board.session(codebook).probe.refuse(empty, Refusal.ORDER, "a delivery before a start")
    board.session(codebook).probe.refuse(setup, Refusal.ORDER, "a second set-up")
    board.session(codebook).start().probe.refuse(setup, Refusal.ORDER, "a set-up after a start")


@case("B19")
def repeated_frame(board: BoardTarget) -> None:
    """A frame that comes twice, or is for another block, is refused."""
    for block, what in ((1, "a repeated frame"), (0, "an old frame"), (3, "an early frame")):
        session = board.session(board.codebook(RA)).start().play(2)
        session.probe.refuse(delivery(frames(block, [session.frame()])), Refusal.FRAME_BLOCK, what)


@case("B20")
def frame_length(board: BoardTarget) -> None:
    """A frame, payload or list of losses of the wrong length is refused."""
    codebook = board.codebook(DIRECTION)
    frame = reference.encode(codebook, board.random_fields(codebook))
    wrong = {what: delivery(message) for what, message in wrong_lengths(frame).items()}
    wrong["two losses for one lane"] = delivery(frames(0, [frame]), bytes(2))
    for what, request in wrong.items():
        board.session(codebook).start().probe.refuse(request, Refusal.FRAME_LENGTH, what)


@case("B21")
def invalid_setup(board: BoardTarget) -> None:
    """A meaningless set-up is refused."""
    good = board.codebook(RA, initial_codes=b"")
    wrong = {what: setup_request(changed(good, **c)) for what, c in WRONG_CODEBOOKS.items()}
    wrong["lanes 0"] = setup_request(good, lanes=0)
    wrong["256 DAC knots"] = setup_request(good, dac_knots=bytes(512))
    for what, request in wrong.items():
        board.probe().refuse(request, Refusal.SETUP, f"a set-up with {what}")


@case("B22")
def invalid_start(board: BoardTarget) -> None:
    """A start with no lanes, too many, or episodes past the last is refused."""
    codebook = board.codebook(FIXED)
    for what, start in wrong_starts(board.session(codebook, lanes=2).ready.lanes).items():
        session = board.session(codebook, lanes=2)
        session.probe.refuse(pb.BoardRequest(start=start), Refusal.LANES, what)


@case("B23")
def at_the_limits(board: BoardTarget) -> None:
    """The board works at each limit that it declares."""
    limits = board.description
    size, groups = min(limits.max_size, 1024), min(limits.max_groups, 4096)
    for sizes in ((size, min(groups, 16), 4), (min(size, 16), groups, 4), (2, 2, 65536)):
        codebook = board.codebook(DIRECTION, *sizes)
        session = board.session(codebook, "codes", "applied", "outputs", reconfig_ns=1000).start()
        session.deliver(
            [session.frame([codebook.size - 1] + [codebook.directions - 1] * codebook.size)]
        )
    if limits.max_size > size:
        # ReadBack need not keep the outputs of so long a sounding.
        codebook = board.codebook(RVQ, min(limits.max_size, 4096), 1)
        session = board.session(codebook, "codes", "applied", reconfig_ns=1000).start()
        session.deliver([session.frame([codebook.size - 1])])
    most = min(limits.max_lanes, 4096)
    session = board.session(board.codebook(RVQ, 1, 1), "codes", lanes=most).start().play(1)
    expect("ready.lanes for the smallest codebook", most, session.ready.lanes)


@case("B23")
def past_the_limits(board: BoardTarget) -> None:
    """A set-up past a declared limit is refused."""
    good = board.codebook(DIRECTION, 1, 1, 1, initial_codes=b"")
    for name in ("size", "groups", "directions"):
        limit = getattr(board.description, f"max_{name}")
        for value in {limit + 1, 2**32 - 1} if limit < 2**32 - 1 else ():
            request = setup_request(changed(good, **{name: value}))
            board.probe().refuse(request, Refusal.LIMIT, f"a set-up with {name} {value}")
    most = min(board.description.max_size, 1 << 20)
    for size in {2, most} if most > 1 else ():
        request = setup_request(changed(good, size=size), reconfig_ns=-(-(2**32) // size))
        board.probe().refuse(request, Refusal.LIMIT, f"a sounding of 2^32 ns, with M = {size}")


@case("B24")
def orderly_end(board: BoardTarget) -> None:
    """When the client closes its side, the stream ends with OK."""
    board.probe().finish()
    board.session(board.codebook(RA)).probe.finish()
    board.session(board.codebook(RA)).start().play(1).probe.finish()


@case("B25")
def reconnection(board: BoardTarget) -> None:
    """After a session ends, is cancelled or is refused, the next one starts clean."""
    knots = reference.pack16(range(257))
    for ending in ("closed", "cancelled", "refused"):
        codebook = board.codebook(DIRECTION, 4, 4, crc_bits=8, resync_blocks=2, seed=5)
        probe = board.session(codebook, dac_knots=knots).start(1).play(3).probe
        if ending == "cancelled":
            probe.stream.cancel()
            time.sleep(0.5)
        elif ending == "refused":
            probe.refuse(delivery(frames(99, ["0"])), Refusal.FRAME_BLOCK, "a stray frame")
        codebook = board.codebook(RA, 4, 4, initial_codes=b"", step_codes=1)
        board.session(codebook, "block", "codes", "words").start(1).play(3)


@case("B26")
def session_limit(board: BoardTarget) -> None:
    """It serves max_sessions separate sessions at once, and refuses one more at once."""
    sessions: list[BoardSession] = []

    def open_one() -> None:
        # No two have the same settings, so that whatever they share shows.
        rng, rules = board.rng, [RA, DIRECTION, RVQ]
        codebook = board.codebook(
            rules[len(sessions) // 2 % len(rules)],
            *(rng.randint(2, 6), rng.randint(2, 6), rng.randint(2, 99)),
            initial_codes=b"",
            step_codes=rng.randint(1000, 9000),
            seed=rng.getrandbits(32),
            direction_seed=rng.getrandbits(32),
            crc_bits=rng.choice((0, 8)),
        )
        own = {"dac_knots": rng.randbytes(2 * 257), "reconfig_ns": rng.randint(10_000, 20_000)}
        watched = set(EVERYTHING) - {"outputs"}
        session = BoardSession(board, setup_request(codebook, **own).setup, watched)
        sessions.append(session.start(rng.getrandbits(31)).play(len(sessions) % 3))

    board.check_session_limit(open_one, setup_request(board.codebook(FIXED)))
    for session in sessions * 2:
        session.play(1)


@case("B27")
def lost_frames(board: BoardTarget) -> None:
    """Without a frame the board stays on codeword M − 1, and steers nothing."""
    for rule in (RVQ, RA, DIRECTION, FIXED):
        session = board.session(board.codebook(rule), "codes", "applied", "final", lanes=2).start()
        count = session.ready.lanes
        for lost in ([True, False], [False, True], [True, True], [False, False]):
            first = session.frame([0] * len(reference.widths(session.codebook)))
            session.deliver([first] * count, lost[:count])


@case("B28")
def index_out_of_range(board: BoardTarget) -> None:
    """An m* past M − 1 stays on codeword M − 1, and a k past K − 1 leaves its codeword alone."""
    for rule in (RA, DIRECTION):
        session = board.session(board.codebook(rule, 5, 3, 11), "codes", "applied", "final").start()
        widths = reference.widths(session.codebook)
        for at, width in enumerate(widths):
            limit = session.codebook.directions if at else session.codebook.size
            for value in range(limit, 2**width, 2):
                fields = board.random_fields(session.codebook)
                fields[at] = value
                session.deliver([session.frame(fields)])


@case("B29")
def crc(board: BoardTarget) -> None:
    """A frame whose CRC holds is obeyed, and one whose CRC fails is treated as lost."""
    for rule, size in ((RA, 1), (RA, 5), (DIRECTION, 3)):
        codebook = board.codebook(rule, size, crc_bits=8)
        session = board.session(codebook, "codes", "applied", "final").start().play(4)
        for at in range(reference.frame_bits(codebook)):
            session.deliver([flipped(session.frame(), at)])


@case("B30")
def resynchronisation(board: BoardTarget) -> None:
    """The codebook starts over in every block that is a multiple of resync_blocks."""
    for rule, period in ((RVQ, 2), (RA, 3), (DIRECTION, 1), (DIRECTION, 3), (FIXED, 2)):
        given = board.codebook(rule, resync_blocks=period, step_codes=1)
        for codebook in (given, changed(given, initial_codes=b"")):
            board.session(codebook, "codes").start().play(7).start().play(4)


@case("B31")
def dac_words(board: BoardTarget) -> None:
    """Words are interpolated between the DAC's knots, and absent without them."""
    falling = [round(4095 * (1 - i / 256) ** 2) for i in range(257)]
    jagged = [board.rng.choice((0, 65535, board.rng.randrange(65536))) for _ in range(257)]
    for knots in ([], falling, jagged):
        codebook = board.codebook(RVQ, 4, 6)
        edges = [0, 255, 256, 65280, 65535, 128] * 4
        codebook.initial_codes = reference.pack16(edges[: codebook.size * codebook.groups])
        board.session(codebook, "words", dac_knots=reference.pack16(knots)).start().play(4)


@case("B32")
def long_random_sessions(board: BoardTarget) -> None:
    """Over long sessions of random sizes, frames, errors and losses, every field is right."""
    rng = board.rng
    for rule, blocks in ((DIRECTION, 300), (RA, 300), (RVQ, 300), (FIXED, 50)):
        codebook = board.codebook(
            rule,
            *(rng.randint(2, 6), rng.randint(1, 5), rng.randint(2, 3000)),
            initial_codes=b"",
            step_codes=rng.randrange(30_000),
            seed=rng.getrandbits(32),
            crc_bits=rng.choice((0, 8)),
            resync_blocks=rng.choice((0, 270)),
        )
        session = board.session(codebook, *EVERYTHING, lanes=2).start(rng.getrandbits(31))
        for _ in range(blocks):
            sent = [session.frame() for _ in range(session.ready.lanes)]
            if sent[0] and rng.random() < 0.1:
                sent[0] = flipped(sent[0], rng.randrange(len(sent[0])))
            session.deliver(sent, [rng.random() < 0.05 for _ in sent])
