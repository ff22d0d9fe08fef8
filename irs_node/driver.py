"""A board for hardware that only sets its outputs: the software board's logic, and a driver."""

import logging
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from numbers import Integral, Real

import numpy as np

from irs_link import limits
from irs_link.arrays import U16, U32, Array, Bools, pack
from irs_link.errors import InputError, ProtocolError, Refusal
from irs_link.hardware import Hardware, Worker
from irs_link.model import shown
from irs_link.protocol.codebook import outputs_of
from irs_link.v1 import board_pb2 as pb
from irs_node.core import TIMEOUT_S, extra_reply_ms, warn_unsafe
from irs_node.software import SoftwareBoard

_SLOW_BLOCKS = 5
# How the name of a driver's board ends.
DRIVEN = ", driven by irsemu"


class Driver(ABC):
    """Sets a surface's outputs. Use one with `--irs file.py:Class` or `serve irs --board`.

    The constructor takes no arguments and opens the hardware. After any exception the session
    ends, and the driver is closed and made again. All of this happens in one thread, which is not
    the main one.
    """

    #: How long `apply` and the settling after it take. A run notes it if `apply` takes longer.
    reconfig_us: float = 100.0
    #: The number of outputs.
    max_groups: int = 16
    #: If the hardware has a fixed number of states, that number. Other cells are then refused.
    states: int = 0
    #: What every group is set to when a session ends, however it ends.
    safe_word: int = 0

    @abstractmethod
    def apply(self, words: list[int]) -> None:
        """Set one output for each group, and latch them together.

        Args:
            words: The G outputs: states if the cell has states, DAC words with `dac.bits`, and
                otherwise 16-bit codes.
        """

    def read_back(self) -> Sequence[int]:
        """Optional: return the outputs as the hardware has them, for the conformance suite."""
        raise NotImplementedError

    def close(self) -> None:  # noqa: B027
        """Release the hardware. Called after a failure, and when the server stops."""


def _description(driver: Driver) -> pb.BoardDescription:
    """Return what a driver's attributes say, or raise InputError."""
    kind = type(driver)
    for name, wanted, low, high in (
        ("reconfig_us", Real, 0, 10**6),
        ("max_groups", Integral, 1, limits.MAX_GROUPS),
        ("states", Integral, 2 if driver.states else 0, limits.MAX_STATES),
        ("safe_word", Integral, 0, None),
    ):
        value, high = getattr(driver, name), high or (driver.states or 1 << 16) - 1
        if not isinstance(value, wanted) or not low <= float(value) <= high:
            number = "whole number" if wanted is Integral else "number"
            raise InputError(
                f"{kind.__name__}.{name} should be a {number} from {low} to {high}, "
                f"not {shown(value)}"
            )
    description = SoftwareBoard(round(driver.reconfig_us * 1000)).describe()
    description.name = kind.__name__ + DRIVEN
    description.max_groups, description.states = driver.max_groups, driver.states
    description.max_lanes = description.max_sessions = 1
    description.steps, description.safe_word = True, driver.safe_word
    description.reads_back = kind.read_back is not Driver.read_back
    return description


class DrivenBoard(SoftwareBoard):
    """One lane and one session at a time, with calls to the driver at least T_reconf apart.

    `worker` is the thread that made `driver`.
    """

    def __init__(self, driver: Driver, worker: Worker, timeout_s: float = TIMEOUT_S) -> None:
        self._description = worker.call(lambda: _description(driver))
        self._description.extra_reply_ms = extra_reply_ms(timeout_s)
        super().__init__(self._description.reconfig_ns)
        self._driver = Hardware(driver, worker, Refusal.BOARD_LOST, timeout_s)
        self._driver.on_late_return = self._after_late_call
        self._latches = deque[pb.Latch](maxlen=4096)
        self._slow_blocks, self._warned = 0, False
        # How many groups may be off the safe word: now, and if a call that timed out comes back.
        self._unsafe_groups = self._late_groups = 0
        # The server may stop, or such a call come back, while a session's thread is driving.
        self._turn = threading.RLock()
        self._has_session = self._is_closed = self._had_late_call = False

    def describe(self) -> pb.BoardDescription:
        return self._description

    @property
    def is_safe(self) -> bool:
        return not (self._unsafe_groups or self._driver.stuck_calls)

    def set_up(self, setup: pb.BoardSetup) -> int:
        with self._turn:
            self._make_safe()
            reconfig_ns = super().set_up(setup)
            self._states = self._description.states or setup.states
            if 0 < self._states <= self._description.safe_word:
                raise ProtocolError(
                    Refusal.SETUP,
                    f"{self._driver.name}.safe_word is not one of the scenario's "
                    f"{self._states} states",
                )
            self._is_stepped = setup.stepped
            self._reads_back = setup.read_back and self._description.reads_back
            self._latches.clear()
            self._taken_ns: list[int] = []
            self._has_session, self._had_late_call = True, False
            self._check_session()
            self._driver.open()
            if setup.stepped:
                self._rest(self._setup.groups)
        return reconfig_ns

    def longest_reply_s(self) -> float:
        reconfigurations = 1 if self._is_stepped else self._layout.size + 1
        calls = 2 if self._reads_back else 1
        return reconfigurations * (calls * self._driver.timeout_s + self._reconfig_ns / 1e9)

    def start(self, first_episode: int, lanes: int, reply: pb.Sounding) -> None:
        super().start(first_episode, lanes, reply)
        if not self._is_stepped:
            self._drive(reply)

    def step(self, codeword: int, reply: pb.Stepped) -> None:
        self._report(self._codebook.codes[:, codeword], reply)
        self._drive(reply)

    def deliver(self, payload: Array, lost: Bools | None, reply: pb.Applied) -> None:
        super().deliver(payload, lost, reply)
        if np.frombuffer(reply.final_ns, U32)[0] or not self._reconfig_ns:
            self._drive(reply)
        if not self._is_stepped:
            # Under the write rule, codeword 0 is the one just applied.
            self._drive(reply.next, self._layout.size - self._layout.soundings)
        reply.measured_reconfig_ns = sum(self._taken_ns) // max(len(self._taken_ns), 1)
        self._taken_ns = []
        # One slow block may be the operating system's doing.
        slow = reply.measured_reconfig_ns > self._reconfig_ns
        self._slow_blocks = self._slow_blocks + 1 if slow else 0
        if self._slow_blocks == _SLOW_BLOCKS and not self._warned:
            self._warned = True
            logging.getLogger("irsemu.sessions").warning(
                "note: %s.apply takes %.0f µs, but is charged %g µs. Raise its reconfig_us",
                *(self._driver.name, reply.measured_reconfig_ns / 1000, self._reconfig_ns / 1000),
            )

    def read_back(self) -> pb.Outputs:
        with self._turn:
            outputs = pb.Outputs(latches=self._latches)
            self._latches.clear()
        return outputs

    def end(self) -> None:
        self._has_session = False
        if self._driver.is_busy:
            # The safe word must wait for the call that timed out, and the client's answer must not.
            threading.Thread(target=self._make_safe, daemon=True).start()
        else:
            self._make_safe()

    def close(self) -> None:
        """End any session, and release the hardware."""
        # Set before waiting for the turn, so that a sounding stops at its next codeword.
        self._is_closed = True
        with self._turn:
            self._has_session = False
            self._make_safe()
            self._driver.close()

    def _make_safe(self) -> None:
        """Between sessions, send the safe word: through this driver, or else through a new one."""
        with self._turn:
            if self._has_session or not self._unsafe_groups:
                return
            try:
                try:
                    self._rest(self._unsafe_groups)
                except ProtocolError:
                    self._driver.open()
                    self._rest(self._unsafe_groups)
            except ProtocolError as error:
                warn_unsafe(error.detail)

    def _after_late_call(self) -> None:
        """Undo a write that was given up, and may have landed after all."""
        with self._turn:
            self._unsafe_groups = max(self._unsafe_groups, self._late_groups)
            self._had_late_call = True
            self._make_safe()
            if self._is_closed:
                self._driver.close()

    def _check_session(self) -> None:
        if self._is_closed:
            fault = "the board is stopping"
        elif self._had_late_call:
            fault = "a call that had timed out came back during this session"
        else:
            return
        raise ProtocolError(Refusal.BOARD_LOST, f"{self._driver.name}: {fault}")

    def _rest(self, groups: int) -> None:
        """Write the safe word, and again if a stuck write came back meanwhile."""
        before, stuck = None, self._driver.stuck_calls
        while stuck != before:
            self._apply([self._description.safe_word] * groups)
            before, stuck = stuck, self._driver.stuck_calls
        self._unsafe_groups = 0
        if stuck:
            logging.getLogger("irsemu").warning(
                "the surface may not stay in its safe state: an earlier call of %s has still "
                "not returned. The safe word is sent again if it does while irsemu runs",
                self._driver.name,
            )

    def _drive(self, reply: pb.Sounding | pb.Applied | pb.Stepped, skipped: int = 0) -> None:
        """Apply a reply's codewords but the first `skipped`."""
        codes, words = (
            np.frombuffer(data, U16) for data in (reply.codes, reply.words or reply.codes)
        )
        outputs = outputs_of(codes, words, self._states).reshape(-1, self._setup.groups)
        for codeword in outputs[skipped:].tolist():
            with self._turn:
                self._check_session()
                self._taken_ns.append(self._apply(codeword))

    def _apply(self, outputs: list[int]) -> int:
        """Set the outputs and let them settle. Returns the ns that the driver took."""

        def timed(driver: Driver) -> int:
            began_ns = time.perf_counter_ns()
            driver.apply(outputs)
            return time.perf_counter_ns() - began_ns

        groups = len(outputs)
        self._unsafe_groups = max(self._unsafe_groups, groups)
        self._late_groups = max(self._late_groups, groups) if self._driver.is_busy else groups
        taken_ns = self._driver.call("apply", timed)
        time.sleep(max(0, self._reconfig_ns - taken_ns) / 1e9)
        if self._reads_back:
            found = self._driver.call(
                "read_back", lambda driver: np.array([*driver.read_back()][:groups], U16)
            )
            self._latches.append(pb.Latch(outputs=pack(found, U16)))
        return taken_ns
