"""A whole session with a board, told by a few numbers: playing it, and shrinking a failure."""

import random
import time
from collections.abc import Iterable
from typing import Any, Literal

from pydantic import Field

from irs_link.model import Model, validate
from irs_link.protocol.codebook import RULES
from irs_link.v1 import link_pb2
from irsemu.conformance import reference
from irsemu.conformance.board_session import EVERYTHING, BoardSession, BoardTarget
from irsemu.conformance.cases import Failure, Inapplicable
from irsemu.conformance.target import flipped
from irsemu.inputs.scenario import parse_overrides

Rule = Literal["fixed", "rvq", "ra", "direction", "write"]

_SHRINKING_S = 60.0
# What most failures depend on.
_SIZES = {"rule", "size", "groups", "directions", "level_bits", "probes"}
# What becomes of a frame. A lane meets them in this order first, so a short session has most.
_FATES = ("good", "damaged", "highest", "lost", "same", "nearly same", "noise", "good", "good")
# ReadBack keeps 4,096 patterns, and asking for them doubles the time of a short block.
_MOST_READ_BACK = 1024


class SessionPlan(Model):
    """Each default is the simplest value. Fields from 0 to 1 are switches.

    `errors` damages and loses frames, `junk` fills what a board must ignore, and `seed` decides
    the codes, the knots, the levels and the frames.
    """

    rule: Rule = "fixed"
    lanes: int = Field(1, ge=1, le=1 << 16)
    knots: int = Field(0, ge=0, le=1)
    stepped: int = Field(0, ge=0, le=1)
    initial: int = Field(0, ge=0, le=1)
    errors: int = Field(0, ge=0, le=1)
    junk: int = Field(0, ge=0, le=1)
    crc: int = Field(0, ge=0, le=1)
    starts: int = Field(1, ge=1, le=100)
    size: int = Field(1, ge=1, le=1 << 20)
    groups: int = Field(1, ge=1, le=1 << 20)
    directions: int = Field(1, ge=1, le=1 << 22)
    level_bits: int = Field(1, ge=1, le=16)
    probes: int = Field(0, ge=0, lt=1 << 20)
    reconfig_ns: int = Field(0, ge=0, le=10**9)
    step_codes: int = Field(0, ge=0, lt=1 << 16)
    resync_blocks: int = Field(0, ge=0, lt=1 << 32)
    episode: int = Field(0, ge=0, lt=1 << 32)
    blocks: int = Field(0, ge=0, lt=1 << 32)
    seed: int = Field(0, ge=0, lt=1 << 32)

    @classmethod
    def parse(cls, text: str) -> "SessionPlan":
        return validate(cls, parse_overrides(text.split(","), "--session"), "--session")

    def __str__(self) -> str:
        stated = {"rule": self.rule} | self.model_dump(exclude_defaults=True)
        return ",".join(f"{name}={value}" for name, value in stated.items())

    def but(self, **changes: Any) -> "SessionPlan":
        """Return it with these changes, and without what its rule and size have no use for."""
        plan = self.model_copy(update=changes)
        used = {"probes": min(plan.probes, plan.size - 1)}
        if plan.rule != "write":
            used |= {"probes": 0, "level_bits": 1}
        if plan.rule != "direction":
            used["directions"] = 1
        return plan.model_copy(update=used)


def check_sessions(board: BoardTarget, plans: Iterable[SessionPlan]) -> None:
    """Play each plan. The first that fails is made as small as it can be, and then reported."""
    for plan in plans:
        if (failure := _Player(board, plan).play()) is not None:
            raise failure if board.settings.session else _Shrinker(board, failure).shrink()


class _Player:
    def __init__(self, board: BoardTarget, plan: SessionPlan) -> None:
        self._board, self._plan = board, plan.but()
        self._rng = board.rng = random.Random(plan.seed)
        self._blocks_begun = 0

    def play(self) -> Failure | None:
        """Return the failure, if any, with a plan that ends at the block that failed."""
        plan = self._plan
        try:
            session = self._set_up()
            for _ in range(plan.starts):
                session.start(min(plan.episode, 2**32 - session.ready.lanes))
                for block in range(plan.blocks):
                    self._blocks_begun = max(self._blocks_begun, block + 1)
                    self._play_block(session, block)
            session.probe.finish()
        except Failure as failure:
            failure.session = str(plan.but(blocks=self._blocks_begun))
            return failure
        return None

    def _set_up(self) -> BoardSession:
        plan, rng = self._plan, self._rng
        watched = set(EVERYTHING)
        if max(plan.size, plan.blocks) > _MOST_READ_BACK:
            watched.remove("outputs")
        knots = rng.randbytes(2 * 257) if plan.knots else b""
        setup = {
            "lanes": plan.lanes,
            "reconfig_ns": plan.reconfig_ns,
            "stepped": bool(plan.stepped),
        }
        return self._board.session(self._codebook(), *watched, dac_knots=knots, **setup)

    def _codebook(self) -> link_pb2.CodebookSetup:
        plan, rng, limits = self._plan, self._rng, self._board.description
        self._check_fit()
        codebook = link_pb2.CodebookSetup(
            rule=RULES[plan.rule],
            size=plan.size,
            groups=plan.groups,
            step_codes=plan.step_codes,
            seed=rng.getrandbits(32),
            direction_seed=rng.getrandbits(32),
            crc_bits=8 * plan.crc,
            resync_blocks=plan.resync_blocks,
        )
        if plan.junk:
            codebook.directions, codebook.probes = limits.max_directions, plan.size
            codebook.levels = rng.randbytes(3)
        if plan.rule == "direction":
            codebook.directions = plan.directions
        if plan.rule == "write":
            # Levels come in pairs whose codes differ in one bit, for "nearly same".
            evens = [rng.getrandbits(16) for _ in range(1 << plan.level_bits - 1)]
            levels = [code for even in evens for code in (even, even ^ 1 << rng.randrange(16))]
            codebook.levels = reference.pack16(levels)
            codebook.probes = plan.probes
        if plan.initial:
            codebook.initial_codes = rng.randbytes(2 * plan.size * plan.groups)
        return codebook

    def _check_fit(self) -> None:
        plan, limits = self._plan, self._board.description
        for name, value, limit in (
            ("size", plan.size, limits.max_size),
            ("groups", plan.groups, limits.max_groups),
            ("size × groups", plan.size * plan.groups, 1 << 20),
            ("directions", plan.directions, max(1, limits.max_directions)),
            ("level_bits", plan.level_bits if plan.rule == "write" else 0, limits.max_level_bits),
        ):
            if value > limit:
                raise Inapplicable(f"{name} is {value}, and the board's limit is {limit}")

    def _play_block(self, session: BoardSession, block: int) -> None:
        plan, rng = self._plan, self._rng
        # The lanes that are not compared share one frame.
        bits = [session.frame()] * session.lanes
        lost = [0] * session.lanes
        for number, lane in session.checked.items():
            is_early = block < len(_FATES)
            fate = _FATES[(block + number) % len(_FATES)] if is_early else rng.choice(_FATES)
            bits[number] = self._frame(session, lane, fate)
            if plan.errors and fate == "lost":
                lost[number] = rng.choice((2, 128, 255)) if plan.junk else 1
        padding = rng.getrandbits(8) if plan.junk else 0
        session.sound().deliver(bits, lost if any(lost) or block % 2 else (), padding)

    def _frame(self, session: BoardSession, lane: reference.Lane, fate: str) -> str:
        rng, codebook, has_errors = self._rng, session.codebook, self._plan.errors
        fields, widths = self._board.random_fields(codebook), reference.widths(codebook)
        if fate == "noise" and has_errors:
            fields = [rng.getrandbits(width) for width in widths]
        elif fate == "highest" and self._plan.rule == "write":
            fields = [(1 << width) - 1 for width in widths]
        elif fate == "highest":
            fields = [codebook.size - 1] + [codebook.directions - 1] * (len(widths) - 1)
        elif fate in ("same", "nearly same") and self._plan.rule == "write":
            # T_final is 0 only if every group's code is that of the codeword sounded last.
            level_of = {code: at for at, code in enumerate(reference.integers(codebook.levels, 2))}
            fields[: codebook.groups] = [level_of.get(code, 0) for code in lane.codes[-1]]
            if fate == "nearly same":
                fields[rng.choice((0, codebook.groups - 1, rng.randrange(codebook.groups)))] ^= 1
        bits = reference.encode(codebook, fields)
        if fate == "damaged" and has_errors and bits:
            return flipped(bits, rng.randrange(len(bits)))
        return bits


class _Shrinker:
    """Lowers a plan's numbers for as long as its session still fails.

    A session that fails may take a whole time-out, so each number is searched from below.
    """

    def __init__(self, board: BoardTarget, failure: Failure) -> None:
        self._board, self._failure = board, failure
        self._deadline = time.monotonic() + _SHRINKING_S

    @property
    def _plan(self) -> SessionPlan:
        return SessionPlan.parse(self._failure.session)

    def shrink(self) -> Failure:
        first, before = self._failure, None
        simplest = SessionPlan().model_dump(exclude={"blocks"})
        self._still_fails(**{name: simplest[name] for name in simplest.keys() - _SIZES})
        while before != self._plan:
            before = self._plan
            for name, value in simplest.items():
                if not self._still_fails(**{name: value}) and name not in ("rule", "seed"):
                    self._lower(name, value)
        # Every session fails on a board that has crashed, which says nothing of the cause.
        has_crashed = _Player(self._board, SessionPlan()).play() is not None
        return first if has_crashed else self._failure

    def _lower(self, name: str, passing: int) -> None:
        while (failing := getattr(self._plan, name)) - passing > 1:
            tried = min(2 * passing + 1, (passing + failing) // 2)
            if not self._still_fails(**{name: tried}):
                passing = tried

    def _still_fails(self, **changes: Any) -> bool:
        plan = self._plan.but(**changes)
        if plan.model_dump() == self._plan.model_dump() or time.monotonic() > self._deadline:
            return False
        failure = _Player(self._board, plan).play()
        self._failure = failure or self._failure
        return failure is not None
