"""The connection to a server under test, and the codebooks that cases set up."""

import random
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any, Self

import grpc

from irs_link.errors import Refusal
from irs_link.rpc.client import RemoteBoard, RemoteChannel, Stream
from irs_link.v1 import link_pb2
from irsemu.conformance import reference
from irsemu.conformance.cases import Failure, Probe, Silence

RVQ, RA = link_pb2.UPDATE_RULE_RVQ, link_pb2.UPDATE_RULE_RA
DIRECTION, FIXED = link_pb2.UPDATE_RULE_DIRECTION, link_pb2.UPDATE_RULE_FIXED
WRITE = link_pb2.UPDATE_RULE_WRITE


class Target:
    """A fresh connection. `description` is the server's answer to Describe."""

    def __init__(self, remote: RemoteBoard | RemoteChannel, timeout_s: float) -> None:
        self._remote, self.timeout_s = remote, timeout_s
        self._held, self._streams = ExitStack(), list[Stream[Any, Any]]()
        self.rng = random.Random(2205)

    @contextmanager
    def connected(self) -> Iterator[Self]:
        with closing(self._remote), self._held:
            self.description = self.describe()
            yield self

    def describe(self) -> Any:
        try:
            return self._remote.describe_within(self.timeout_s)
        except grpc.RpcError as error:
            kind = Silence if error.code() == grpc.StatusCode.DEADLINE_EXCEEDED else Failure
            status = f"status {error.code().name}: {error.details()}"
            raise kind(
                "the answer to Describe", f"a description of {self._remote.name}", status
            ) from None

    def probe(self) -> Probe:
        stream = self._remote.open_stream()
        self._held.callback(stream.close, self.timeout_s)
        self._streams.append(stream)
        return Probe(stream, self.timeout_s)

    def hang_up(self) -> None:
        """End the sessions that are open, since a server may take only one."""
        answering, self._streams = [s for s in self._streams if not s.has_timed_out], []
        self._held.close()
        if any(stream.has_timed_out for stream in answering):
            where = "the answer to the client's closing its side"
            raise Silence(where, "status OK", f"silence for {self.timeout_s:g} s")

    def random_fields(self, codebook: link_pb2.CodebookSetup) -> list[int]:
        """Return an m* and, if the codebook is steered, each k; or the levels to write."""
        if codebook.rule == WRITE:
            return [self.rng.getrandbits(width) for width in reference.widths(codebook)]
        counts = [codebook.size] + [codebook.directions] * (len(reference.widths(codebook)) - 1)
        return [self.rng.randrange(count) for count in counts]

    def check_session_limit(self, open_one: Callable[[], object], setup: Any) -> None:
        """Fill every declared session, and see the next refused."""
        for _ in range(min(self.description.max_sessions, 256)):
            open_one()
        if self.description.max_sessions <= 256:
            self.probe().refuse(setup, Refusal.SESSIONS, "one session more than max_sessions")


def frames(block: int, lanes: list[str], extra_bits: int = 0) -> link_pb2.Frames:
    """Return the message for each lane's string of bits. `extra_bits` misstates the length."""
    payload = b"".join(map(reference.to_bytes, lanes))
    return link_pb2.Frames(block=block, bits=len(lanes[0]) + extra_bits, payload=payload)


def wrong_lengths(frame: str) -> dict[str, link_pb2.Frames]:
    """Return block 0's frame for one lane, with its length wrong in each way."""
    payload = reference.to_bytes(frame)
    wrong = {
        "a frame one bit too long": frames(0, [frame], 1),
        "a payload one byte too long": link_pb2.Frames(bits=len(frame), payload=payload + b"\0"),
    }
    if frame:
        wrong["a frame one bit too short"] = frames(0, [frame], -1)
        wrong["a payload one byte too short"] = link_pb2.Frames(
            bits=len(frame), payload=payload[:-1]
        )
    return wrong


def wrong_starts(granted: int) -> dict[str, link_pb2.Start]:
    starts = {
        "a start with no lanes": link_pb2.Start(lanes=0),
        "a start with more lanes than granted": link_pb2.Start(lanes=granted + 1),
        "a start with 65,536 lanes more than granted": link_pb2.Start(lanes=granted + (1 << 16)),
    }
    if granted > 1:
        starts["episodes past 2^32 - 1"] = link_pb2.Start(first_episode=2**32 - 1, lanes=2)
    return starts


# Changes that each make a codebook's set-up meaningless.
WRONG_CODEBOOKS: dict[str, dict[str, Any]] = {
    "an unspecified rule": {"rule": 0},
    "an unknown rule": {"rule": 99},
    "size 0": {"size": 0},
    "groups 0": {"groups": 0},
    "directions 0": {"rule": DIRECTION, "directions": 0},
    "step_codes 65536": {"step_codes": 65536},
    "crc_bits 4": {"crc_bits": 4},
    "initial_codes of 3 bytes": {"initial_codes": b"abc"},
}
WRONG_WRITING: dict[str, dict[str, Any]] = {
    "no levels": {"levels": b""},
    "one level": {"levels": bytes(2)},
    "three levels": {"levels": bytes(6)},
    "levels of 5 bytes": {"levels": bytes(5)},
    "as many probes as codewords": {"size": 1, "probes": 1, "initial_codes": b""},
}


def changed(codebook: link_pb2.CodebookSetup, **changes: Any) -> link_pb2.CodebookSetup:
    values = {field.name: value for field, value in codebook.ListFields()}
    return link_pb2.CodebookSetup(**values | changes)


def flipped(bits: str, at: int) -> str:
    return bits[:at] + "10"[int(bits[at])] + bits[at + 1 :]
