"""A record of every message, as JSON Lines. docs/protocol.md describes the fields."""

import json
import math
import re
import threading
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from google.protobuf.message import Message

from irs_link.arrays import F64, U8, U16, U32
from irs_link.errors import InputError, ProtocolError, Refusal
from irs_link.model import validate
from irs_link.protocol.codebook import check_setup
from irs_link.protocol.endpoint import Endpoint, Forwarding
from irs_link.protocol.frames import FrameLayout
from irs_link.scenario.settings import Scenario

TRACE_VERSION = 1
_PACKED: dict[str, np.dtype[Any]] = {
    **dict.fromkeys(("codes", "words", "initial_codes", "levels", "dac_knots", "outputs"), U16),
    **dict.fromkeys(("settled_ns", "final_ns", "overhead_ns"), U32),
    **dict.fromkeys(("rate_bps", "effective_rate_bps", "received", "data_received", "gain"), F64),
    "applied_codes": U16,
    "lost": U8,
}


class TraceFile:
    """A new file, which the sessions of one process share. A restarted node `goes_on` with one."""

    def __init__(self, path: Path, goes_on: bool = False) -> None:
        try:
            self._file = path.open("r+b" if goes_on else "xb", buffering=0)
        except OSError as error:
            raise InputError(f"cannot create the trace {path}: {error.strerror}") from None
        self._lock, self._sessions = threading.Lock(), count()
        if goes_on:
            self._find_end(path)
        if not self._file.tell():
            self.write({"format": "irsemu-trace", "version": TRACE_VERSION})

    def _find_end(self, path: Path) -> None:
        """Drop a last line that was cut short, and go on with the sessions' numbers."""
        length, last = 0, -1
        with path.open("rb") as lines:
            for line in (line for line in lines if line.endswith(b"\n")):
                length += len(line)
                if found := re.search(rb'"session": (\d+)', line[:80]):
                    last = max(last, int(found[1]))
        self._file.truncate(self._file.seek(length))
        self._sessions = count(last + 1)

    def write(self, record: dict[str, Any]) -> None:
        try:
            with self._lock:
                self._file.write(json.dumps(record).encode() + b"\n")
        except OSError as error:
            raise ProtocolError(
                Refusal.STORAGE, f"cannot write {self._file.name}: {error.strerror}"
            ) from None

    def session(self) -> "Tracer":
        return Tracer(self, next(self._sessions))

    def close(self) -> None:
        self._file.close()


class Tracer:
    """Follows one session on either hop or both, and dates each message on its timeline."""

    def __init__(self, file: TraceFile, number: int) -> None:
        self._file, self._number = file, number
        self._layout: FrameLayout | None = None
        self._coherence_ns = self._feedback_ns = self._sounded_ns = self._now_ns = 0
        self._reconfig_ns, self._episodes, self._is_stepped = 0, range(0), False
        self._every_blocks = 1

    def note(self, sender: str, receiver: str, message: Message | ProtocolError) -> None:
        body: dict[str, Any]
        if isinstance(message, ProtocolError):
            kind, body = "refusal", {"status": message.refusal.status, "text": str(message)}
        elif kind := message.WhichOneof("kind") or "":
            self._follow(sender, kind, getattr(message, kind))
            body = self._plain(getattr(message, kind))
            if readings := getattr(message, "readings", None):
                body["readings"] = list(map(self._plain, readings))
        else:
            body = {}
        route = {"session": self._number, "from": sender, "to": receiver}
        self._file.write({"time_ns": self._now_ns, **route, "kind": kind, "message": body})

    def _follow(self, sender: str, kind: str, body: Any) -> None:
        """Move the emulated time to when this message is sent."""
        # A stepped board only plans its sounding.
        sounded_ns = 0 if sender == "irs" and self._is_stepped else self._sounded_ns
        if (sender, kind) == ("channel", "setup"):
            self._is_stepped = body.stepped
        elif (sender, kind) == ("irs", "ready"):
            self._is_stepped &= body.board.steps
        if (sender, kind) == ("bs", "setup"):
            try:
                scenario = validate(Scenario, json.loads(body.scenario_json), "")
            except (ValueError, RecursionError):
                return
            with suppress(ProtocolError):
                check_setup(body.codebook)
                self._layout = FrameLayout.of(body.codebook)
                self._coherence_ns = scenario.channel.coherence_ns
                self._every_blocks = scenario.feedback.every_blocks
                self._feedback_ns = scenario.feedback_ns(self._layout.bits)
        elif kind == "ready" and self._layout:
            self._sounded_ns = self._layout.soundings * body.reconfig_ns
            self._reconfig_ns = body.reconfig_ns
        elif kind in ("step", "stepped") and self._layout:
            left = self._layout.size - body.codeword - (1 if kind == "stepped" else 0)
            within_ns = max(0, self._sounded_ns - left * self._reconfig_ns)
            self._now_ns = body.block * self._every_blocks * self._coherence_ns + within_ns
        elif kind == "start":
            self._episodes, self._now_ns = (
                range(body.first_episode, body.first_episode + body.lanes),
                0,
            )
        elif kind == "started":
            self._now_ns = sounded_ns
        elif kind == "delivery":
            self._now_ns += self._feedback_ns
        elif kind == "applied" and self._every_blocks == 1:
            self._now_ns = body.next.block * self._coherence_ns + sounded_ns
        elif kind == "finished":
            is_held = body.next.block % self._every_blocks != 0
            self._now_ns = body.next.block * self._coherence_ns + (0 if is_held else sounded_ns)

    def _plain(self, message: Any) -> dict[str, Any]:
        record: dict[str, Any] = {}
        for field in message.DESCRIPTOR.fields:
            value, dtype = getattr(message, field.name), _PACKED.get(field.name)
            if isinstance(value, Message):
                value = self._plain(value)
            elif isinstance(value, bytes):
                whole = dtype is not None and len(value) % dtype.itemsize == 0
                value = np.frombuffer(value, dtype).tolist() if whole else value.hex()
            elif isinstance(value, float) and not math.isfinite(value):
                value = str(value)
            record[field.name] = value
        if "payload" in record:
            record["decoded"] = self._decoded(message)
        return record

    def _decoded(self, frames: Any) -> list[dict[str, Any]] | None:
        if self._layout is None:
            return None
        try:
            payload = self._layout.payload(frames, len(self._episodes))
        except ProtocolError:
            return None
        chosen, directions, levels = self._layout.fields(payload)
        bits = ["".join(f"{byte:08b}" for byte in row)[: frames.bits] for row in payload]
        if levels is not None:
            written = zip(self._episodes, bits, levels.tolist(), strict=True)
            return [dict(zip(("episode", "bits", "levels"), w, strict=True)) for w in written]
        columns = zip(self._episodes, bits, chosen.tolist(), directions.tolist(), strict=True)
        return [
            dict(zip(("episode", "bits", "chosen", "directions"), c, strict=True)) for c in columns
        ]


def restore(message: Any, record: dict[str, Any]) -> Any:
    """Fill in a message from a trace's record of it, and return it."""
    for name in record.keys() & message.DESCRIPTOR.fields_by_name.keys():
        value, present = record[name], getattr(message, name)
        if isinstance(present, Message):
            restore(present, value)
        elif isinstance(present, bytes):
            is_hex = isinstance(value, str)
            setattr(
                message,
                name,
                bytes.fromhex(value) if is_hex else np.array(value, _PACKED[name]).tobytes(),
            )
        else:
            setattr(message, name, type(present)(value))
    return message


class Tap(Forwarding[Any, Any]):
    """Traces what passes between `client` and `server`."""

    def __init__(self, tracer: Tracer, inner: Endpoint[Any, Any], client: str, server: str) -> None:
        super().__init__(inner)
        self._tracer, self._client, self._server = tracer, client, server

    def exchange(self, request: Any, send: Callable[[], Any]) -> Any:
        self._tracer.note(self._client, self._server, request)
        try:
            response = send()
        except ProtocolError as error:
            self._tracer.note(self._server, self._client, error)
            raise
        self._tracer.note(self._server, self._client, response)
        return response
