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
from irs_link.device import Device
from irs_link.errors import InputError, ProtocolError, Refusal
from irs_link.model import shown
from irs_link.protocol.codebook import outputs_of
from irs_link.v1 import board_pb2 as pb
from irs_node.core import TIMEOUT_S, warn_unsafe
from irs_node.software import SoftwareBoard

_SLOW_BLOCKS = 5


class Driver(ABC):
    """Sets a surface's outputs. Use one with `--irs file.py:Class` or `serve irs --board`.

    The constructor takes no arguments and opens the hardware. After any exception the session
    ends, and the driver is closed and made again.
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


def _check(driver: Driver) -> None:
    for name, kind, low, high in (
        ("reconfig_us", Real, 0, 10**6),
        ("max_groups", Integral, 1, limits.MAX_GROUPS),
        ("states", Integral, 2 if driver.states else 0, limits.MAX_STATES),
        ("safe_word", Integral, 0, None),
    ):
        value, high = getattr(driver, name), high or (driver.states or 1 << 16) - 1
        if not isinstance(value, kind) or not low <= float(value) <= high:
            raise InputError(
                f"{type(driver).__name__}.{name} should be a {'whole ' * (kind is Integral)}number "
                f"from {low} to {high}, not {shown(value)}"
            )


class DrivenBoard(SoftwareBoard):
    """One lane and one session at a time, with calls to the driver at least T_reconf apart."""

    def __init__(self, driver: Driver, timeout_s: float = TIMEOUT_S) -> None:
        _check(driver)
        super().__init__(round(driver.reconfig_us * 1000))
        self._device = Device(driver, Refusal.BOARD_LOST, timeout_s)
        self._description = description = super().describe()
        description.name = f"{self._device.name}, driven by irsemu"
        description.max_groups, description.states = driver.max_groups, driver.states
        description.max_lanes = description.max_sessions = 1
        description.steps, description.safe_word = True, driver.safe_word
        description.reads_back = type(driver).read_back is not Driver.read_back
        description.extra_reply_ms = max(0, round(1000 * (timeout_s - TIMEOUT_S)))
        self._latches = deque[pb.Latch](maxlen=4096)
        self._slow_blocks, self._warned, self._is_safe = 0, False, True
        # The server may stop while a session's thread is driving.
        self._turn = threading.RLock()
        self._is_closed = False

    def describe(self) -> pb.BoardDescription:
        return self._description

    def set_up(self, setup: pb.BoardSetup) -> int:
        reconfig_ns = super().set_up(setup)
        self._states = self._description.states or setup.states
        if 0 < self._states <= self._description.safe_word:
            raise ProtocolError(
                Refusal.SETUP,
                f"{self._device.name}.safe_word is not one of the scenario's {self._states} states",
            )
        self._is_stepped = setup.stepped
        self._reads_back = setup.read_back and self._description.reads_back
        self._latches.clear()
        self._taken_ns: list[int] = []
        with self._turn:
            if not self._is_closed:
                self._device.open()
        if setup.stepped:
            self._rest()
        return reconfig_ns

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
                *(self._device.name, reply.measured_reconfig_ns / 1000, self._reconfig_ns / 1000),
            )

    def read_back(self) -> pb.Outputs:
        with self._turn:
            outputs = pb.Outputs(latches=self._latches)
            self._latches.clear()
        return outputs

    def end(self) -> None:
        with self._turn:
            if self._is_safe or self._is_closed:
                return
            try:
                try:
                    self._rest()
                except ProtocolError:
                    self._device.open()
                    self._rest()
            except ProtocolError as error:
                warn_unsafe(error.detail)

    def close(self) -> None:
        """End any session, and release the hardware."""
        with self._turn:
            self.end()
            self._is_closed = True
            self._device.close()

    def _rest(self) -> None:
        self._apply([self._description.safe_word] * self._setup.groups)
        self._is_safe = True

    def _drive(self, reply: pb.Sounding | pb.Applied | pb.Stepped, skipped: int = 0) -> None:
        """Apply a reply's codewords but the first `skipped`."""
        codes, words = (
            np.frombuffer(data, U16) for data in (reply.codes, reply.words or reply.codes)
        )
        outputs = outputs_of(codes, words, self._states).reshape(-1, self._setup.groups)
        self._taken_ns += map(self._apply, outputs[skipped:].tolist())

    def _apply(self, outputs: list[int]) -> int:
        """Set the outputs and let them settle. Returns the ns that the driver took."""

        def timed(driver: Driver) -> int:
            began_ns = time.perf_counter_ns()
            driver.apply(outputs)
            return time.perf_counter_ns() - began_ns

        groups = len(outputs)
        with self._turn:
            self._is_safe = False
            taken_ns = self._device.call("apply", timed)
            time.sleep(max(0, self._reconfig_ns - taken_ns) / 1e9)
            if self._reads_back:
                found = self._device.call(
                    "read_back", lambda driver: np.array([*driver.read_back()][:groups], U16)
                )
                self._latches.append(pb.Latch(outputs=pack(found, U16)))
        return taken_ns
