"""Requirements L1 and on: the serial line, and the pins of simulated Verilog."""

import time
from collections.abc import Iterator

from irsemu.conformance import reference
from irsemu.conformance.cases import Suite, expect, require
from irsemu.conformance.serial_session import (
    BAD_COMMAND,
    BAD_SETTINGS,
    FEATURES,
    FLAG,
    FRAME,
    HELLO,
    INITIAL,
    KNOTS,
    LEVELS,
    NO_SESSION,
    OK,
    OPTIONS,
    SETUP,
    START,
    STEP,
    SerialSession,
    SerialTarget,
    on_the_wire,
    with_crc,
)

SUITE = Suite[SerialTarget]()
case = SUITE.case

# The bridge asks for a watchdog of this long.
_WATCHDOG_S = 5


def _status(board: SerialTarget, what: str, due: int, command: int, arguments: bytes = b"") -> None:
    expect(f"the status and payload for {what}", (due, b""), board.exchange(command, arguments))


def _refused(board: SerialTarget, what: str, command: int, arguments: bytes) -> None:
    status, _ = board.exchange(command, arguments)
    require(status != OK, f"the status for {what}", "not 0", status)


def _has_no_session(board: SerialTarget, when: str) -> None:
    _status(board, f"FRAME {when}", NO_SESSION, FRAME, bytes(2))
    _status(board, f"START {when}", NO_SESSION, START, bytes(4))


@case("L1")
def greeting(board: SerialTarget) -> None:
    """HELLO states version 1, and limits at which a session works with no later command."""
    stated = board.greeting
    expect("HELLO's version", 1, stated.version)
    if board.features is not None:
        expect("FEATURES' version", 2, board.features.version)
        most = board.features.max_groups
        require(most >= stated.max_groups, "FEATURES' largest G", "at least HELLO's", most)
    knots = board.rng.randbytes(514)
    session = board.session(255, stated.max_groups, clocks=stated.reconfig_clocks, knots=knots)
    session.set_up().start().play()


@case("L2")
def framing(board: SerialTarget) -> None:
    """Every byte gets through both ways, as a sequence number, an argument or part of a CRC."""
    awkward = bytes.fromhex("7e7e 7d7d 7d5e 7d5d 5e7d 5d7e 7e7d")
    table = awkward + bytes(range(256)) + bytes(range(255, -1, -1))
    entries = board.greeting.max_size * min(16, board.greeting.max_groups)
    for at in range(0, len(table), 2 * entries):
        codes = table[at:].ljust(2 * entries, b"\x7d")
        board.session(255, 16, initial_codes=codes).set_up().start()
    session = board.session().set_up().start()
    for block in range(600):
        board.write(FLAG * (block % 3))
        session.play()


@case("L2")
def past_a_table(board: SerialTarget) -> None:
    """Entries past the end of a table do not replace those at its start."""

    def overfill(command: int, entries: int) -> None:
        for bit in range((entries - 1).bit_length(), 16):
            board.exchange(command, reference.pack16([1 << bit, 0xBAD, 0xBAD]))

    most_groups = (board.features or board.greeting).max_groups
    session = board.session(1, 1, initial_codes=bytes(2), knots=board.rng.randbytes(514)).set_up()
    overfill(INITIAL, board.greeting.max_size * most_groups)
    overfill(KNOTS, 257)
    board.ask(SETUP, session.settings())
    session.start()
    if board.features is not None and board.features.max_level_bits:
        board.ask(HELLO, reply_bytes=11)
        board.ask(LEVELS, reference.pack16([0, 111, 222]))
        overfill(LEVELS, 1 << board.features.max_level_bits)
        board.options(level_bits=1)
        board.ask(SETUP, board.session(1, 1).settings(rule=5))
        board.ask(START, bytes(4), 6)
        expect(
            "the code of level 0", [111], reference.integers(board.ask(FRAME, bytes(2), 12)[:2], 2)
        )


def _damaged(board: SerialTarget, packet: bytes) -> Iterator[bytes]:
    """Yield what a bad line may make of a packet."""
    for bit in range(8 * len(packet)):
        yield on_the_wire((int.from_bytes(packet) ^ 1 << bit).to_bytes(len(packet)))
    for at in range(len(packet)):
        yield on_the_wire(packet[:at] + packet[at + 1 :])
        yield on_the_wire(packet[: at + 1] + packet[at:])
        yield on_the_wire(packet[:at])[:-1]
    yield on_the_wire(packet + b"\0")
    yield FLAG + b"\x7d"
    # These are too short to be commands, though their CRCs hold.
    yield on_the_wire(with_crc(b""))
    yield on_the_wire(with_crc(packet[:1]))
    yield board.rng.randbytes(20_000).replace(FLAG, b"")


@case("L3")
def damaged_packets(board: SerialTarget) -> None:
    """A packet that is damaged or cut short gets no reply and changes nothing."""
    session = board.session().set_up().start()
    for damaged in _damaged(board, board.packet(FRAME, session.frame(), number=200)):
        board.write(damaged)
        session.play(number=board.number % 2 + 1)


@case("L4")
def repeated_packets(board: SerialTarget) -> None:
    """The last sequence number again brings the same reply, and nothing is done twice."""
    session = board.session(4, 16).set_up().start()
    session.repeat()
    for _ in range(3):
        session.play().repeat()
        session.repeat()
    for bit in range(8):
        session.play(board.number ^ 1 << bit)
    # It is the number alone that makes a repeat, whatever the packet says.
    board.ask(SETUP, session.settings())
    board.ask(SETUP, session.settings(seed=8), number=board.number)
    session.start().play()
    if board.simulator is not None:
        board.simulator.pulses(0)
        session.repeat()
        expect("the latches for a repeat", 0, len(board.simulator.pulses(0)))
    board.ask(HELLO, reply_bytes=11, number=board.number)
    _has_no_session(board, "after a HELLO that had the last sequence number")


@case("L5")
def statuses(board: SerialTarget) -> None:
    """An unknown command has status 1, one without a session 2, and neither changes anything."""
    _has_no_session(board, "before SETUP")
    session = board.session().set_up()
    _status(board, "FRAME before START", NO_SESSION, FRAME, session.frame())
    for length in (3, 5):
        _refused(board, f"START with {length} bytes", START, bytes(length))
    session.start()
    for command in (0, 11, *(known | 1 << bit for known in (HELLO, FRAME) for bit in range(4, 8))):
        _status(board, f"command {command}", BAD_COMMAND, command, session.frame())
    _refused(board, "FRAME with no arguments", FRAME, b"")
    session.play().set_up()
    _status(board, "FRAME after a new SETUP", NO_SESSION, FRAME, session.frame())
    session.start()
    board.ask(HELLO, reply_bytes=11)
    _has_no_session(board, "after HELLO")


@case("L6")
def bad_settings(board: SerialTarget) -> None:
    """Settings past its limits have status 3 and leave no session, and those at them work."""
    features, most_groups = board.features, (board.features or board.greeting).max_groups
    wrong = [{"rule": rule} for rule in (0, 5, 6, 9, 129)]
    wrong += [{"flags": 1 << bit} for bit in range(3, 8)]
    wrong += [{"last_codeword": last} for last in (board.greeting.max_size, 255)]
    if most_groups < 256:
        roomy = board.fewest_clocks(256)
        wrong += [{"last_group": last, "clocks": roomy} for last in (most_groups, 255)]
    good = board.session()
    for changes in wrong:
        good.set_up()
        _status(board, f"SETUP with {changes}", BAD_SETTINGS, SETUP, good.settings(**changes))
        _has_no_session(board, "after a SETUP that was refused")
    for arguments in (good.settings()[1:], b"\0" + good.settings()):
        _refused(board, f"SETUP with {len(arguments)} bytes", SETUP, arguments)
        _has_no_session(board, "after a SETUP that was refused")
    for groups in (1, 3, most_groups):
        for knots in (b"", board.rng.randbytes(514)):
            session = board.session(2, groups, knots=knots)
            too_fast = session.settings(clocks=session.clocks - 1)
            _status(board, "SETUP with a clock too few", BAD_SETTINGS, SETUP, too_fast)
            session.set_up().start().play()
    for stepped in (2, 128) if features is not None else ():
        board.ask(HELLO, reply_bytes=11)
        board.options(stepped=stepped)
        _status(board, f"SETUP with stepped = {stepped}", BAD_SETTINGS, SETUP, good.settings())
    if features is not None and features.max_level_bits:
        past = (0, features.max_level_bits + 1, 129)
        for bits, probes in (*((bits, 0) for bits in past), (1, good.size), (1, 128)):
            board.ask(HELLO, reply_bytes=11)
            board.options(level_bits=bits, probes=probes)
            what = f"the write rule with b = {bits} and P = {probes}"
            _status(board, what, BAD_SETTINGS, SETUP, good.settings(rule=5))


@case("L7")
def options(board: SerialTarget) -> None:
    """OPTIONS counts only before SETUP and until HELLO, and STEP only for a stepped codeword."""
    board.version_2()
    _status(board, "STEP without a session", NO_SESSION, STEP, b"\0")
    session = board.session().set_up(stepped=True).start()
    _refused(board, "OPTIONS during a session", OPTIONS, bytes(7))
    for arguments in (bytes([session.size]), b"\x80", b"", bytes(2)):
        _refused(board, f"STEP with the arguments {list(arguments)}", STEP, arguments)
    session.step(0)
    board.ask(HELLO, reply_bytes=11)
    for length in (6, 8):
        _refused(board, f"OPTIONS with {length} bytes", OPTIONS, b"\1" * length)
    session.set_up().start()
    _refused(board, "STEP after HELLO has cleared the options", STEP, b"\0")
    session.play()


def _unsafe_session(board: SerialTarget) -> SerialSession:
    """Return a session that has every group off the safe word."""
    features = board.version_2()
    unsafe = reference.pack16([0 if features.safe_word else 65535] * features.max_groups)
    return board.session(1, features.max_groups, initial_codes=unsafe).set_up()


def _expect_rest(board: SerialTarget, when: str) -> None:
    features, deadline = board.version_2(), time.monotonic() + board.settings.timeout_s
    while not (pulses := board.pins().pulses(features.max_groups)) and time.monotonic() < deadline:
        time.sleep(0.02)
    require(bool(pulses), f"the pins {when}", "the safe word, latched", "no latch")
    for latch in (pulse.latch(features.states, board.greeting.clock_hz) for pulse in pulses):
        require(not latch.fault, f"the signals {when}", "no fault", latch.fault)
        safe = [features.safe_word] * features.max_groups
        expect(f"the outputs {when}", safe, reference.integers(latch.outputs, 2))


@case("L8")
def watchdog(board: SerialTarget) -> None:
    """So many clocks without a packet end the session and put the surface to rest."""
    board.version_2()
    # A URL may lead to a simulator, whose clock only the line drives, and a real line is slow.
    is_whole = board.simulator is not None or board.settings.is_long
    clocks = min(_WATCHDOG_S * board.greeting.clock_hz, 2**32 - 1) if is_whole else 1 << 17
    board.options(watchdog_clocks=clocks)
    session = _unsafe_session(board)
    if board.simulator is not None:
        session.start()
        board.simulator.pulses(0)
    # The line also runs while the surface is put to rest, since a busy board may drop a packet.
    board.pass_clocks(clocks + 2 * session.clocks + 1000)
    _has_no_session(board, f"after {clocks} clocks of silence")
    if board.simulator is not None:
        _expect_rest(board, "after the watchdog")


@case("L8")
def watchdog_waits(board: SerialTarget) -> None:
    """The watchdog never ends a session early, or if it is 0, and each packet restarts it."""
    board.version_2()
    waits = {0: 1 << 17, 2**31 + 1000: 1 << 17}
    if board.simulator is not None:
        waits[1 << 20] = 900_000
    for clocks, wait_clocks in waits.items():
        board.ask(HELLO, reply_bytes=11)
        board.options(watchdog_clocks=clocks)
        session = board.session().set_up().start()
        for _ in range(2):
            board.pass_clocks(wait_clocks)
            board.ask(FEATURES, reply_bytes=20)
        session.play()


@case("L9")
def reset(board: SerialTarget) -> None:
    """After a reset every group that it can have is at the safe word, and nothing is remembered."""
    simulator, features = board.pins(), board.version_2()
    board.options(stepped=1)
    _unsafe_session(board).start().step(0)
    # A session of one group comes last, so the others are safe only if a reset reaches them all.
    board.session(1, 1).set_up().start()
    simulator.pulses(0)
    simulator.reset()
    _expect_rest(board, "after a reset")
    board.pass_clocks(board.fewest_clocks(features.max_groups))
    answer = board.exchange(FRAME, b"\0", number=board.number)
    expect("the reply to the last sequence number after a reset", (NO_SESSION, b""), answer)
    board.session().set_up().start()
    _refused(board, "STEP after a reset has cleared the options", STEP, b"\0")


def _check_times(board: SerialTarget, what: str, slots: int, clocks: int) -> None:
    """The last command has made so many reconfigurations, of `clocks` each."""
    simulator = board.pins()
    asked, answered = simulator.last_exchange()
    pulses, settling = simulator.pulses(0), simulator.design.pin_clocks("SETTLE_CYCLES")
    where = f"T_reconf = {clocks} clocks, {what}: clocks"
    taken, due = answered - asked, slots * clocks
    require(taken >= due, f"{where} from the command to its reply", f"at least {due}", taken)
    for pulse in pulses:
        held = answered - pulse.clock
        least = f"at least {settling}, which is SETTLE_CYCLES"
        require(held >= settling, f"{where} from the latch to the reply", least, held)


@case("L10")
def settles_before_answering(board: SerialTarget) -> None:
    """A reply begins once its slots are over, and SETTLE_CYCLES or more after the last latch."""
    board.pins().pulses(0)
    knots = board.rng.randbytes(514)
    shortest = [(groups, table, 0) for groups in (1, 256) for table in (b"", knots)]
    for groups, table, spare_clocks in (*shortest, (3, b"", 300_000)):
        session = board.session(2, groups, knots=table)
        session.clocks = clocks = session.clocks + spare_clocks
        session.set_up().start()
        _check_times(board, "START", session.size, clocks)
        session.play()
        _check_times(board, "FRAME", session.size + 1, clocks)
        board.ask(HELLO, reply_bytes=11)
        _check_times(board, "HELLO", 0, clocks)
        if board.features is None:
            continue
        session.set_up(stepped=True)
        _check_times(board, "a stepped SETUP", 0, clocks)
        session.start()
        for codeword in range(session.size):
            session.step(codeword)
            _check_times(board, "STEP", 1, clocks)
        session.play()
        _check_times(board, "a stepped FRAME", 1, clocks)
        board.ask(HELLO, reply_bytes=11)


@case("L11")
def spi_clock(board: SerialTarget) -> None:
    """No level on the SPI, and no set-up before dac_sclk rises, is shorter than SPI_DIVIDER."""
    simulator = board.pins()
    simulator.pulses(0)
    board.session(2, 5).set_up().start().play()
    halves = [pulse.shortest_half for pulse in simulator.pulses(0)]
    least = simulator.design.pin_clocks("SPI_DIVIDER")
    require(min(halves, default=0) >= least, "the shortest, in clocks", f"≥ {least}", halves)
