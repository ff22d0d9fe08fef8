"""A board for hardware that only sets voltages: the software board's logic, and a driver."""

import logging
import time
from abc import ABC, abstractmethod

import numpy as np

from irs_link import limits
from irs_link.arrays import U16, U32, Array, Bools
from irs_link.errors import InputError, ProtocolError, Refusal
from irs_link.v1 import board_pb2 as pb
from irs_node.software import SoftwareBoard

_SLOW_BLOCKS = 5


class Driver(ABC):
    """Sets a surface's bias voltages. Serve one with `irsemu serve irs --board module:Class`."""

    #: How long `apply` and the settling after it take. A run notes it if `apply` takes longer.
    reconfig_us: float = 100.0
    #: The number of DAC channels.
    max_groups: int = 16

    @abstractmethod
    def apply(self, words: list[int]) -> None:
        """Write one DAC word for each group, and latch them together."""

    def close(self) -> None:  # noqa: B027
        """Release the hardware. Called when the server stops."""


class DrivenBoard(SoftwareBoard):
    """One lane and one session at a time, with calls to the driver at least T_reconf apart."""

    def __init__(self, driver: Driver) -> None:
        self._driver, self._name = driver, type(driver).__name__
        if not 0 <= driver.reconfig_us <= 1e6 or not 1 <= driver.max_groups <= limits.MAX_GROUPS:
            raise InputError(
                f"{self._name}: reconfig_us must be from 0 to 1000000, "
                f"and max_groups from 1 to {limits.MAX_GROUPS}"
            )
        self._slow_blocks, self._warned = 0, False
        super().__init__(round(driver.reconfig_us * 1000))

    def describe(self) -> pb.BoardDescription:
        description = super().describe()
        description.name = f"{self._name}, driven by irsemu"
        description.max_groups = self._driver.max_groups
        description.max_lanes = description.max_sessions = 1
        return description

    def start(self, first_episode: int, lanes: int, reply: pb.Sounding) -> None:
        super().start(first_episode, lanes, reply)
        self._drive(reply)

    def deliver(self, payload: Array, lost: Bools | None, reply: pb.Applied) -> None:
        super().deliver(payload, lost, reply)
        moves = np.frombuffer(reply.final_ns, U32)[0] or not self._reconfig_ns
        # Under the write rule, codeword 0 is the one just applied.
        skipped = self._layout.size - self._layout.soundings
        taken_ns = (self._drive(reply) if moves else []) + self._drive(reply.next, skipped)
        reply.measured_reconfig_ns = sum(taken_ns) // max(len(taken_ns), 1)
        # One slow block may be the operating system's doing.
        slow = reply.measured_reconfig_ns > self._reconfig_ns
        self._slow_blocks = self._slow_blocks + 1 if slow else 0
        if self._slow_blocks == _SLOW_BLOCKS and not self._warned:
            self._warned = True
            logging.getLogger("irsemu.sessions").warning(
                "note: %s.apply takes %.0f µs, but is charged %g µs. Raise its reconfig_us",
                *(self._name, reply.measured_reconfig_ns / 1000, self._reconfig_ns / 1000),
            )

    def _drive(self, reply: pb.Sounding | pb.Applied, skipped: int = 0) -> list[int]:
        """Apply a reply's codewords but the first `skipped`. Returns each call's ns."""
        taken_ns = []
        codewords = np.frombuffer(reply.words or reply.codes, U16).reshape(-1, self._setup.groups)
        for words in codewords[skipped:]:
            began_ns = time.perf_counter_ns()
            try:
                self._driver.apply(words.tolist())
            except Exception as error:
                raise ProtocolError(
                    Refusal.BOARD_LOST, f"{self._name}.apply raised {error!r}"
                ) from None
            taken_ns.append(time.perf_counter_ns() - began_ns)
            time.sleep(max(0, self._reconfig_ns - taken_ns[-1]) / 1e9)
        return taken_ns
