"""Requirements B44 to B46: sessions of every size that a board declares."""

import random
from collections.abc import Iterator
from typing import get_args

from irs_link.v1 import board_pb2 as pb
from irs_node.driver import DRIVEN
from irsemu.conformance.board_session import BoardTarget
from irsemu.conformance.cases import Inapplicable
from irsemu.conformance.random_sessions import Rule, SessionPlan, check_sessions
from irsemu.conformance.surface_cases import BOARD

# Each module adds its cases to those of the one before, so this one has the whole suite.
__all__ = ["BOARD", "RANDOM"]

# The requirement that `--session` repeats a session of.
RANDOM = "B44"

# B23 lets a board refuse more than these.
_SOUNDING_NS, _DIRECTION_ENTRIES, _LONG_ENTRIES = 10**9, 1 << 22, 1 << 20
# Without --long, the codes of one lane's codebook. With DAC words, a block's fill half a message.
_ENTRIES, _BLOCK_ENTRIES = 1 << 16, 1 << 22
# The most codes that irsemu's channel puts in a block. Their frames stay under gRPC's 4 MiB.
_WRITTEN_ENTRIES = 1 << 20
# A random session's blocks are chosen to cost about this: codes, reconfigurations and their time.
_SESSION_CODES, _SESSION_CODEWORDS, _SESSION_NS = 1 << 12, 60, 3 * 10**7
_DRIVER_SIZE = 4


def _is_spared(board: BoardTarget) -> bool:
    """Whether it is a driver's, whose codebook irsemu keeps. A large M only wears its switches."""
    return board.description.name.endswith(DRIVEN) and not board.settings.is_long


def _limits(board: BoardTarget) -> pb.BoardDescription:
    limits = pb.BoardDescription()
    limits.CopyFrom(board.description)
    if _is_spared(board):
        limits.max_size = _DRIVER_SIZE
    return limits


def _rules(limits: pb.BoardDescription) -> list[Rule]:
    if not min(limits.max_size, limits.max_groups, limits.max_directions, limits.max_lanes):
        raise Inapplicable("the board's limits allow no codebook")
    return [rule for rule in get_args(Rule) if rule != "write" or limits.max_level_bits]


def _most_codewords(limits: pb.BoardDescription) -> int:
    return max(1, min(limits.max_size, _SOUNDING_NS // max(limits.reconfig_ns, 1)))


def _up_to(rng: random.Random, most: int) -> int:
    """Return a number from 1: of any length in bits, and often the largest or near a power of 2."""
    most = max(most, 1)
    power = 1 << rng.randrange(most.bit_length())
    edge = rng.choice((power - 1, power, power + 1, most))
    return max(1, min(most, edge if rng.random() < 0.4 else rng.randrange(power, 2 * power)))


def _random_plan(rng: random.Random, rule: Rule, limits: pb.BoardDescription) -> SessionPlan:
    codewords = min(_SESSION_CODEWORDS, 4 * _SESSION_NS // max(limits.reconfig_ns, 1))
    size = _up_to(rng, min(_most_codewords(limits), 8 * codewords))
    groups = _up_to(rng, min(limits.max_groups, _SESSION_CODES // size))
    blocks = max(2, min(12, codewords // size, _SESSION_CODES // (size * groups)))
    switches = ("knots", "initial", "errors", "junk", "crc")
    return SessionPlan(
        rule=rule,
        size=size,
        groups=groups,
        blocks=blocks,
        lanes=_up_to(rng, min(limits.max_lanes, 1 << 16, 16 * _SESSION_CODES // (size * groups))),
        directions=_up_to(rng, min(limits.max_directions, _DIRECTION_ENTRIES // groups)),
        level_bits=rng.randint(1, max(1, min(limits.max_level_bits, 16))),
        probes=_up_to(rng, size) - 1,
        reconfig_ns=_up_to(rng, _SESSION_NS // (size * blocks)),
        step_codes=_up_to(rng, 1 << 16) - 1,
        # A board that keeps only its low bits starts over too soon.
        resync_blocks=rng.choice((0, rng.randint(1, 5), (1 << rng.randrange(32)) + 1)),
        episode=_up_to(rng, 1 << 32) - 1,
        starts=rng.choice((1, 1, 2)),
        stepped=int(limits.steps and rng.random() < 0.3),
        seed=rng.getrandbits(32),
        **{name: int(rng.random() < 0.6) for name in switches},
    )


@BOARD.case(RANDOM)
def random_sessions(board: BoardTarget) -> None:
    """Every field and output is right in sessions of random sizes, settings and frames."""
    settings, limits = board.settings, _limits(board)
    if settings.session is not None:
        return check_sessions(board, [SessionPlan.parse(settings.session)])
    rng, rounds = random.Random(settings.seed), 100 if settings.is_long else 12
    plans = [_random_plan(rng, rule, limits) for rule in _rules(limits) * rounds]
    # A small failure is the sooner found and shrunk.
    return check_sessions(board, sorted(plans, key=lambda plan: plan.size * plan.groups))


def _at_the_limits(limits: pb.BoardDescription, entries: int, seed: int) -> Iterator[SessionPlan]:
    """Yield plans with every limit at once. If M·G is too much, M and G each have their turn."""
    rules = _rules(limits)
    most_size, most_groups = min(_most_codewords(limits), entries), min(limits.max_groups, entries)
    tall = most_size, min(most_groups, entries // most_size)
    wide = min(most_size, entries // most_groups), most_groups
    for size, groups in dict.fromkeys((tall, wide)):
        plan = SessionPlan(
            size=size,
            groups=groups,
            directions=min(limits.max_directions, _DIRECTION_ENTRIES // groups),
            level_bits=max(1, min(limits.max_level_bits, 16)),
            probes=size - 1,
            step_codes=40_001,
            episode=2**32 - 1,
            seed=seed,
            blocks=1,
            crc=1,
            knots=1,
            errors=1,
        )
        for rule in rules:
            # These two have long frames, which are also damaged and lost.
            blocks = 4 if rule in ("direction", "write") else 1
            lanes = _WRITTEN_ENTRIES // (size * groups) if rule == "write" else 1
            lanes = min(lanes, limits.max_lanes, 1 << 16)
            yield plan.but(rule=rule, blocks=blocks, lanes=lanes, initial=int(rule == "fixed"))
        lanes = min(_BLOCK_ENTRIES // (size * groups), limits.max_lanes, 1 << 16)
        yield plan.but(rule="direction", lanes=lanes, reconfig_ns=_SOUNDING_NS // size)
        if limits.steps:
            yield plan.but(rule=rules[-1], stepped=1)
    directions = min(limits.max_directions, _DIRECTION_ENTRIES)
    yield plan.but(rule="direction", size=most_size, groups=1, directions=directions, blocks=4)
    # The longest T_reconf, in a sounding and as T_final.
    yield SessionPlan(reconfig_ns=_SOUNDING_NS)
    if "write" in rules:
        yield SessionPlan(rule="write", reconfig_ns=_SOUNDING_NS, blocks=1, seed=seed)


@BOARD.case("B45")
def every_limit_at_once(board: BoardTarget) -> None:
    """The board is right with M, G, K, b, P, the lanes and T_reconf at their limits together."""
    entries = _LONG_ENTRIES if board.settings.is_long else _ENTRIES
    check_sessions(board, _at_the_limits(_limits(board), entries, board.settings.seed))


@BOARD.case("B46")
def many_blocks(board: BoardTarget) -> None:
    """The count of blocks passes 4,096, or with --long 65,536, and so does that to a resync."""
    if _is_spared(board):
        raise Inapplicable("irsemu counts a driver's blocks itself; --long plays them all the same")
    blocks = (1 << 16 if board.settings.is_long else 1 << 12) + 40
    plan = SessionPlan(rule="ra", step_codes=9000, blocks=blocks, resync_blocks=blocks - 20)
    check_sessions(board, [plan.but(seed=board.settings.seed)])
