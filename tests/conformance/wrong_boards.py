"""Boards that are each wrong in one way, with the requirement that they break."""

import numpy as np

from irs_link.errors import ProtocolError, Refusal
from irs_link.protocol.codebook import Codebook, direction_table
from irs_link.protocol.frames import WRITTEN, Command, FrameLayout
from irs_link.v1 import link_pb2
from irs_node.core import BoardCore
from irs_node.software import SoftwareBoard

WRONG_BOARDS = {}


def breaks(requirement):
    def register(kind):
        WRONG_BOARDS[kind.__name__] = requirement, kind
        return kind

    return register


class Board(SoftwareBoard):
    """A right board, with hooks for going wrong."""

    codebook_type, layout_type, core_type = Codebook, FrameLayout, BoardCore

    def describe(self):
        description = super().describe()
        description.max_sessions, description.max_lanes = 2, 8
        description.max_size = description.max_groups = 16
        description.max_directions = 4096
        return description

    def set_up(self, setup):
        reconfig_ns = super().set_up(setup)
        self._layout = self.layout_type.of(setup.codebook)
        return reconfig_ns

    def start(self, first_episode, lanes, reply):
        self._codebook = self.codebook_type(self._setup, first_episode, lanes)
        self._sound(reply)


def wrong_part(requirement, part):
    def register(kind):
        breaks(requirement)(type(kind.__name__, (Board,), {part: kind}))

    return register


def wrong_setup(requirement, name, **changes):
    """Register a board that misreads these fields of the set-up."""

    def set_up(self, setup):
        for field, misread in changes.items():
            setattr(setup.codebook, field, misread(getattr(setup.codebook, field)))
        return Board.set_up(self, setup)

    breaks(requirement)(type(name, (Board,), {"set_up": set_up}))


def tolerant(requirement, name, *refusals):
    """Register a board that answers where it should refuse."""

    def call(self, request):
        try:
            self.last = BoardCore.call(self, request)
        except ProtocolError as error:
            if error.refusal not in refusals or not hasattr(self, "last"):
                raise
        return self.last

    wrong_part(requirement, "core_type")(type(name, (BoardCore,), {"call": call}))


wrong_setup("B4", "KeepsHalfTheSeed", seed=lambda seed: seed & 0xFFFF)
wrong_setup("B5", "IgnoresInitialCodes", initial_codes=lambda _: b"")
wrong_setup("B9", "StepsOneTooFar", step_codes=lambda step: step + 1)
wrong_setup("B10", "IgnoresDirectionSeed", direction_seed=lambda _: 0)
wrong_setup("B30", "NeverResynchronises", resync_blocks=lambda _: 0)
tolerant("B18", "TakesASecondSetUp", Refusal.ORDER)
tolerant("B19", "TakesAFrameTwice", Refusal.FRAME_REPEATED)
tolerant("B20", "TakesAnyLength", Refusal.FRAME_LENGTH)
tolerant("B22", "TakesAnyLanes", Refusal.LANES)


@wrong_part("B12", "codebook_type")
class WrapsInsteadOfClipping(Codebook):
    def advance(self, command):
        before, s = self.codes, self._setup
        super().advance(command)
        if s.rule == link_pb2.UPDATE_RULE_DIRECTION and not s.resync_blocks:
            table = direction_table(s.direction_seed, s.directions, s.groups, s.step_codes)
            self.codes = (before + table[command.directions]).astype(np.uint16)


@wrong_part("B12", "codebook_type")
class StopsShortOfTheTop(Codebook):
    def advance(self, command):
        super().advance(command)
        self.codes = np.minimum(self.codes, 65534)


@wrong_part("B10", "codebook_type")
class UpdatesTwice(Codebook):
    def advance(self, command):
        super().advance(command)
        if self._setup.rule == link_pb2.UPDATE_RULE_DIRECTION:
            self.block -= 1
            super().advance(command)


@wrong_part("B9", "codebook_type")
class PerturbsTheFirstCodeword(Codebook):
    def advance(self, command):
        super().advance(command._replace(chosen=0 * command.chosen))


@wrong_part("B8", "codebook_type")
class NeverRedraws(Codebook):
    def following(self, command):
        is_rvq = self._setup.rule == link_pb2.UPDATE_RULE_RVQ
        return self.codes if is_rvq else super().following(command)


@wrong_part("B16", "codebook_type")
class GivesAllLanesOneEpisode(Codebook):
    def _start_over(self, block):
        self._episodes[:] = self._episodes[0]
        return super()._start_over(block)


@wrong_part("B46", "codebook_type")
class CountsBlocksInTenBits(Codebook):
    def advance(self, command):
        super().advance(command)
        if self.block == 1024:
            self.codes = self._start_over(self.block)


@wrong_part("B6", "layout_type")
class ReadsBitsBackwards(FrameLayout):
    @property
    def _weights(self):
        return tuple(weights[::-1] for weights in FrameLayout._weights.func(self))


@wrong_part("B27", "layout_type")
class ObeysLostFrames(FrameLayout):
    def decode(self, payload, lost=None):
        return super().decode(payload)


@wrong_part("B28", "layout_type")
class WrapsIndices(FrameLayout):
    def fields(self, payload):
        chosen, directions, _ = super().fields(payload)
        return Command(chosen % self.size, directions)


@wrong_part("B29", "layout_type")
class IgnoresTheCrc(FrameLayout):
    def crc_fails(self, payload):
        return np.zeros(len(payload), bool)


@breaks("B13")
class SoundsTooFast(Board):
    def _sound(self, reply):
        super()._sound(reply)
        reply.settled_ns = (np.frombuffer(reply.settled_ns, "<u4") // 2).tobytes()


@breaks("B14")
class AlwaysChargesFinalTime(Board):
    def deliver(self, payload, lost, reply):
        super().deliver(payload, lost, reply)
        reply.final_ns = np.full(len(payload), self._reconfig_ns, "<u4").tobytes()


@breaks("B6")
class AppliesAfterUpdating(Board):
    def deliver(self, payload, lost, reply):
        super().deliver(payload, lost, reply)
        self._report(self._codebook.applied(self._layout.decode(payload, lost))[0], reply)


@breaks("B7")
class IgnoresEmptyFrames(Board):
    def deliver(self, payload, lost, reply):
        if payload.size:
            super().deliver(payload, lost, reply)


@breaks("B3")
class PromisesAFasterSurface(Board):
    def set_up(self, setup):
        setup.reconfig_ns -= setup.reconfig_ns % 1000
        return super().set_up(setup)


@breaks("B17")
class KeepsItsCodebookAtAStart(Board):
    def start(self, first_episode, lanes, reply):
        if getattr(self, "_batch", None) == (first_episode, lanes):
            return self._sound(reply)
        self._batch = first_episode, lanes
        return super().start(first_episode, lanes, reply)


@breaks("B25")
class KeepsStateBetweenSessions(Board):
    knots = b""

    def set_up(self, setup):
        setup.dac_knots = type(self).knots = setup.dac_knots or self.knots
        return super().set_up(setup)


@breaks("B31")
class ForgetsToInterpolate(Board):
    def _report(self, codes, reply):
        super()._report(codes, reply)
        if self._knots is not None:
            reply.words = self._knots[codes >> 8].tobytes()


@breaks("B23")
class OverstatesItsLimits(Board):
    def set_up(self, setup):
        if setup.codebook.directions > 4000:
            raise ProtocolError(Refusal.LIMIT, "too many directions")
        return super().set_up(setup)


@wrong_part("B15", "core_type")
class CountsBlocksInAByte(BoardCore):
    def call(self, request):
        response = super().call(request)
        if response.HasField("applied"):
            response.applied.next.block %= 256
        return response


@wrong_part("B21", "core_type")
class RefusesWithTheWrongStatus(BoardCore):
    def call(self, request):
        try:
            return super().call(request)
        except ProtocolError as error:
            refusal = Refusal.ORDER if error.refusal == Refusal.SETUP else error.refusal
            raise ProtocolError(refusal, error.detail) from None


wrong_setup(
    "B33", "NumbersLevelsBackwards", levels=lambda b: np.frombuffer(b, "<u2")[::-1].tobytes()
)


@wrong_part("B34", "codebook_type")
class SoundsItsOldFirstCodeword(Codebook):
    def advance(self, command):
        first = self.codes[:, :1]
        super().advance(command)
        self.codes = np.concatenate((first, self.codes[:, 1:]), axis=1)


@wrong_part("B34", "codebook_type")
class ResynchronisesWhatWasWritten(Codebook):
    def advance(self, command):
        super().advance(command)
        if self.block == self._setup.resync_blocks:
            self.codes = self._start_over(self.block)


@wrong_part("B35", "codebook_type")
class PaysForEveryWrite(Codebook):
    def applied(self, command):
        return super().applied(command)[0], command.chosen == WRITTEN


@breaks("B35")
class ReconfiguresForCodewordZero(Board):
    def _sound(self, reply):
        super()._sound(reply)
        times = np.arange(1, self._setup.size + 1) * self._reconfig_ns
        reply.settled_ns = times.astype("<u4").tobytes()


@wrong_part("B36", "codebook_type")
class WritesProbesFromDamagedFrames(Codebook):
    def advance(self, command):
        super().advance(command._replace(chosen=np.full_like(command.chosen, WRITTEN)))


@breaks("B37")
class WritesWithoutDeclaringIt(Board):
    class core_type(BoardCore):
        def _set_up(self, setup, reply):
            setup.codebook.rule = min(setup.codebook.rule, link_pb2.UPDATE_RULE_FIXED)
            super()._set_up(setup, reply)

    def describe(self):
        description = super().describe()
        description.max_level_bits = 0
        return description


@breaks("B38")
class WritesNoDacWords(Board):
    def set_up(self, setup):
        if setup.codebook.levels:
            setup.dac_knots = b""
        return super().set_up(setup)
