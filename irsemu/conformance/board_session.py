"""Driving a board beside the reference, and comparing only what a case is about."""

import time
from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import Any

import grpc

from irs_link.rpc.client import RemoteBoard, stated_extra_s
from irs_link.v1 import board_pb2 as pb
from irs_link.v1 import link_pb2
from irsemu.conformance import reference
from irsemu.conformance.cases import Failure, Inapplicable, Settings, expect, require
from irsemu.conformance.target import DIRECTION, WRITE, Target, frames

EVERYTHING = ("block", "codes", "applied", "settled", "final", "words", "outputs")
# A block of more codes than this is compared in only three of its lanes.
_FULLY_CHECKED_CODES = 1 << 12
# A board has a second more to answer for so many codes of a block.
_CODES_PER_S = 1 << 17


class BoardTarget(Target):
    """A board under test."""

    def __init__(self, remote: RemoteBoard, settings: Settings) -> None:
        super().__init__(remote, settings.timeout_s)
        self.settings = settings

    def latches(self) -> Sequence[pb.Latch]:
        """Return what has reached the outputs since the last call."""
        assert isinstance(self._remote, RemoteBoard)
        try:
            return self._remote.read_back(self.timeout_s).latches
        except grpc.RpcError as error:
            status = f"status {error.code().name}: {error.details()}"
            raise Failure("the answer to ReadBack", "the outputs", status) from None

    def codebook(
        self, rule: int, size: int = 5, groups: int = 3, directions: int = 11, **others: Any
    ) -> link_pb2.CodebookSetup:
        """Return a set-up within the board's limits.

        Unless told otherwise it starts mid-range and takes small steps, so that it depends on
        neither the random codebook nor saturation.
        """
        limits = self.description
        # A board may refuse a sounding of over a second.
        fitting = max(1, 10**9 // max(limits.reconfig_ns, 1))
        size, groups = min(size, limits.max_size, fitting), min(groups, limits.max_groups)
        if not size or not groups or (rule == DIRECTION and not limits.max_directions):
            raise Inapplicable("the board's limits allow no such codebook")
        middle = [self.rng.randrange(25_000, 40_000) for _ in range(size * groups)]
        defaults = {"step_codes": 1000, "seed": 0x9E3779B9, "direction_seed": 0xC0FFEE42}
        return link_pb2.CodebookSetup(
            rule=rule,  # type: ignore[arg-type]
            size=size,
            groups=groups,
            directions=min(directions, limits.max_directions),
            **defaults | {"initial_codes": reference.pack16(middle)} | others,
        )

    def writing(
        self, size: int = 4, groups: int = 3, bits: int = 2, probes: int = 3, **others: Any
    ) -> link_pb2.CodebookSetup:
        """Return a set-up of the write rule, within the board's limits."""
        if not self.description.max_level_bits:
            raise Inapplicable("the board does not declare the write rule")
        levels = self.rng.sample(range(65536), 1 << min(bits, self.description.max_level_bits))
        codebook = self.codebook(WRITE, size, groups, levels=reference.pack16(levels), **others)
        codebook.probes = min(probes, codebook.size - 1)
        return codebook

    def session(
        self, codebook: link_pb2.CodebookSetup, *watch: str, **setup: Any
    ) -> "BoardSession":
        """End any earlier session, and set up one that compares the `watch`ed fields."""
        self.hang_up()
        return BoardSession(self, setup_request(codebook, **setup).setup, watch)


def setup_request(codebook: link_pb2.CodebookSetup, **changes: Any) -> pb.BoardRequest:
    values: dict[str, Any] = {"lanes": 1, "reconfig_ns": 10_000} | changes
    return pb.BoardRequest(setup=pb.BoardSetup(codebook=codebook, **values))


def delivery(message: link_pb2.Frames, lost: bytes = b"") -> pb.BoardRequest:
    return pb.BoardRequest(delivery=pb.Delivery(frames=message, lost=lost))


def step_request(block: int, codeword: int) -> pb.BoardRequest:
    return pb.BoardRequest(step=pb.Step(block=block, codeword=codeword))


class BoardSession:
    """A session that has been set up. After a start, `checked` has the reference of some lanes."""

    def __init__(self, target: BoardTarget, setup: pb.BoardSetup, watch: Collection[str]) -> None:
        self._target, self._watch = target, watch
        self.codebook = codebook = setup.codebook
        self._knots = reference.integers(setup.dac_knots, 2)
        setup.read_back = self._sees_outputs = "outputs" in watch and target.description.reads_back
        self._is_stepped = setup.stepped and target.description.steps
        # What should be on the outputs now, what last was, and when that came.
        self._due: list[int] | None = None
        self._seen: list[int] | None = None
        self._seen_ns = 0
        self.probe = target.probe()
        self.ready: pb.BoardReady = self.probe.ask(pb.BoardRequest(setup=setup), "ready")
        granted, most = self.ready.lanes, min(setup.lanes, target.description.max_lanes)
        most = 1 if self._is_stepped else most
        require(1 <= granted <= most, "ready.lanes", f"from 1 to {most}", granted)
        self._entries = codebook.size * codebook.groups
        self.probe.timeout_s += stated_extra_s(self.ready) + granted * self._entries / _CODES_PER_S
        rule = link_pb2.UpdateRule.Name(codebook.rule).removeprefix("UPDATE_RULE_")
        self._name = f"{rule}, M = {codebook.size}, G = {codebook.groups}"
        if codebook.rule == WRITE:
            self._name += f", b = {reference.widths(codebook)[0]}, P = {codebook.probes}"
        elif codebook.rule == DIRECTION:
            self._name += f", K = {codebook.directions}"
        if self._is_stepped:
            self.expect_rest("after the set-up")

    def start(self, first_episode: int = 3, lanes: int | None = None) -> "BoardSession":
        self.lanes = lanes = lanes or self.ready.lanes
        is_small = lanes * self._entries <= _FULLY_CHECKED_CODES
        numbers = range(lanes) if is_small else (0, self._target.rng.randrange(lanes), lanes - 1)
        self.checked = {i: reference.Lane(self.codebook, first_episode + i) for i in set(numbers)}
        start = link_pb2.Start(first_episode=first_episode, lanes=lanes)
        sounding = self.probe.ask(pb.BoardRequest(start=start), "started")
        where = f"{self._name}, episode {first_episode}: started"
        self._compare_sounding(where, sounding)
        self._compare_surface(where, [])
        return self

    @property
    def steps(self) -> range:
        """The codewords that this block's sounding puts on the surface."""
        is_on = self.codebook.rule == WRITE and self.checked[0].block > 0
        return range(is_on, self.codebook.size)

    def step(self, codeword: int) -> None:
        lane = self.checked[0]
        stepped = self.probe.ask(step_request(lane.block, codeword), "stepped")
        where = f"{self._name}, block {lane.block}, codeword {codeword}: stepped"
        self._compare("block", where, [lane.block, codeword], [stepped.block, stepped.codeword])
        self._compare_codes("codes", where, {0: [lane.codes[codeword]]}, stepped)
        self._compare_outputs(where, [self._outputs_of(lane.codes[codeword])])

    def sound(self) -> "BoardSession":
        """Take this block's steps, if the session is stepped."""
        for codeword in self.steps if self._is_stepped else ():
            self.step(codeword)
        return self

    def expect_rest(self, when: str, patience_s: float = 0.0) -> None:
        safe = [self._target.description.safe_word] * self.codebook.groups
        self._compare_outputs(f"{self._name}, {when}", [safe], patience_s)

    def frame(self, fields: Sequence[int] | None = None) -> str:
        """Return a frame of these indices, or of random ones."""
        return reference.encode(self.codebook, fields or self._target.random_fields(self.codebook))

    def play(self, blocks: int) -> "BoardSession":
        """Deliver random frames."""
        for _ in range(blocks):
            self.sound().deliver([self.frame() for _ in range(self.lanes)])
        return self

    def deliver(self, bits: list[str], lost: Sequence[int] = (), padding: int = 0) -> None:
        """Deliver each lane's frame, with bits of `padding` in what is left of its last byte."""
        block, spare = self.checked[0].block, -len(bits[0]) % 8
        padded = [frame + f"{padding:08b}"[:spare] for frame in bits]
        applied = self.probe.ask(delivery(frames(block, padded, -spare), bytes(lost)), "applied")
        arrived = [None if lost and lost[i] else frame for i, frame in enumerate(bits)]
        answers = {i: lane.deliver(arrived[i]) for i, lane in self.checked.items()}
        sent = f"{arrived[0]:.48}" if arrived[0] is not None else "(lost)"
        where = f"{self._name}, block {block}, lane 0's frame {sent or '(empty)'}: applied"
        self._compare("block", f"{where}.block", block, applied.block)
        self._compare_codes("applied", where, {i: [a[1]] for i, a in answers.items()}, applied)
        self._compare("final", f"{where}.final_ns, bytes", 4 * self.lanes, len(applied.final_ns))
        for i, (chosen, _) in answers.items():
            due_ns = 0 if chosen == self.codebook.size - 1 else self.ready.reconfig_ns
            final_ns = int.from_bytes(applied.final_ns[4 * i : 4 * i + 4], "little")
            self._compare("final", f"{where}.final_ns[{i}]", due_ns, final_ns)
        self._compare_sounding(f"{where}.next", applied.next)
        self._compare_surface(where, [answers[0][1]])

    def _outputs_of(self, codes: list[int]) -> list[int]:
        if states := self._target.description.states:
            return [code * states // 65536 for code in codes]
        return [reference.dac_word(code, self._knots) for code in codes] if self._knots else codes

    def _compare_surface(self, where: str, applied: reference.Matrix) -> None:
        """Expect any applied codeword on the outputs, then the sounding unless it is stepped."""
        if self._sees_outputs:
            sounded = [] if self._is_stepped else [self.checked[0].codes[m] for m in self.steps]
            self._compare_outputs(where, list(map(self._outputs_of, applied + sounded)))

    def _compare_outputs(self, where: str, due: reference.Matrix, patience_s: float = 0.0) -> None:
        """Compare the changes of the outputs. To latch the same again is no change."""
        if not self._sees_outputs:
            return
        expected = [row for before, row in pairwise([self._due, *due]) if row != before]
        self._due, deadline = due[-1] if due else self._due, time.monotonic() + patience_s
        while not (actual := self._changes(where)) and time.monotonic() < deadline:
            time.sleep(0.02)
        expect(f"{where}: the patterns that reached the outputs", expected, actual)

    def _changes(self, where: str) -> reference.Matrix:
        changes = []
        for latch in self._target.latches():
            require(not latch.fault, f"{where}: the signals", "no fault", latch.fault)
            if (outputs := reference.integers(latch.outputs, 2)) != self._seen:
                # Times are rounded to whole nanoseconds.
                gap_ns, least_ns = latch.time_ns - self._seen_ns, self.ready.reconfig_ns - 2
                slow = gap_ns >= least_ns or not latch.time_ns or not self._seen_ns
                require(slow, f"{where}: ns between two patterns", f"at least {least_ns}", gap_ns)
                self._seen, self._seen_ns = outputs, latch.time_ns
                changes.append(outputs)
        return changes

    def _compare(self, aspect: str, where: str, expected: object, actual: object) -> None:
        if aspect in self._watch:
            expect(where, expected, actual)

    def _compare_codes(
        self,
        aspect: str,
        where: str,
        lanes: dict[int, reference.Matrix],
        reply: pb.Sounding | pb.Applied | pb.Stepped,
    ) -> None:
        width = 2 * len(lanes[0]) * self.codebook.groups
        all_codes, all_words, length = reply.codes, reply.words, width * self.lanes
        self._compare(aspect, f"{where}.codes, bytes", length, len(all_codes))
        self._compare(
            "words", f"{where}.words, bytes", length if self._knots else 0, len(all_words)
        )
        for i, matrix in lanes.items():
            own, whose = slice(i * width, (i + 1) * width), f"{where}[lane {i}]" if i else where
            codes = [code for row in matrix for code in row]
            self._compare(aspect, f"{whose}.codes", codes, reference.integers(all_codes[own], 2))
            if self._knots:
                due = [reference.dac_word(code, self._knots) for code in codes]
                self._compare("words", f"{whose}.words", due, reference.integers(all_words[own], 2))

    def _compare_sounding(self, where: str, sounding: pb.Sounding) -> None:
        self._compare("block", f"{where}.block", self.checked[0].block, sounding.block)
        self._compare_codes(
            "codes", where, {i: lane.codes for i, lane in self.checked.items()}, sounding
        )
        times = reference.settled_ns(self.codebook, self.ready.reconfig_ns)
        actual = reference.integers(sounding.settled_ns, 4)
        self._compare("settled", f"{where}.settled_ns", times, actual)
