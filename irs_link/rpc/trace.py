"""A record of every message, as JSON Lines. docs/protocol.md describes the fields."""

import json
import math
import threading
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
from irs_link.protocol.endpoint import Endpoint
from irs_link.protocol.frames import FrameLayout
from irs_link.scenario.settings import Scenario

TRACE_VERSION = 1
_PACKED: dict[str, np.dtype[Any]] = {
    **dict.fromkeys(("codes", "words", "initial_codes", "levels", "dac_knots"), U16),
    **dict.fromkeys(("settled_ns", "final_ns", "overhead_ns"), U32),
    **dict.fromkeys(("rate_bps", "effective_rate_bps", "received", "data_received"), F64),
    "lost": U8,
}


class TraceFile:
    """A new file, which the sessions of one process share."""

    def __init__(self, path: Path) -> None:
        try:
            self._file = path.open("xb", buffering=0)
        except OSError as error:
            raise InputError(f"cannot create the trace {path}: {error.strerror}") from None
        self._lock, self._sessions = threading.Lock(), count()
        self.write({"format": "irsemu-trace", "version": TRACE_VERSION})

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
        self._episodes = range(0)

    def tap(self, endpoint: Endpoint[Any, Any], client: str, server: str) -> "Tap":
        return Tap(self, endpoint, client, server)

    def note(self, sender: str, receiver: str, message: Message | ProtocolError) -> None:
        if isinstance(message, ProtocolError):
            kind, body = "refusal", {"status": message.refusal.status, "text": str(message)}
        elif kind := message.WhichOneof("kind") or "":
            self._follow(sender, kind, getattr(message, kind))
            body = self._plain(getattr(message, kind))
        else:
            body = {}
        route = {"session": self._number, "from": sender, "to": receiver}
        self._file.write({"time_ns": self._now_ns, **route, "kind": kind, "message": body})

    def _follow(self, sender: str, kind: str, body: Any) -> None:
        """Move the emulated time to when this message is sent."""
        if (sender, kind) == ("bs", "setup"):
            try:
                scenario = validate(Scenario, json.loads(body.scenario_json), "")
            except (ValueError, RecursionError):
                return
            with suppress(ProtocolError):
                check_setup(body.codebook)
                self._layout = FrameLayout.of(body.codebook)
                self._coherence_ns = scenario.channel.coherence_ns
                self._feedback_ns = scenario.feedback_ns(self._layout.bits)
        elif kind == "ready" and self._layout:
            self._sounded_ns = self._layout.soundings * body.reconfig_ns
        elif kind == "start":
            self._episodes, self._now_ns = (
                range(body.first_episode, body.first_episode + body.lanes),
                0,
            )
        elif kind == "started":
            self._now_ns = self._sounded_ns
        elif kind == "delivery":
            self._now_ns += self._feedback_ns
        elif kind in ("applied", "finished"):
            self._now_ns = body.next.block * self._coherence_ns + self._sounded_ns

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


class Tap:
    """An Endpoint that passes everything through, and traces it."""

    def __init__(self, tracer: Tracer, inner: Endpoint[Any, Any], client: str, server: str) -> None:
        self._tracer, self._inner, self._ends = tracer, inner, (client, server)

    def call(self, request: Any) -> Any:
        client, server = self._ends
        self._tracer.note(client, server, request)
        try:
            response = self._inner.call(request)
        except ProtocolError as error:
            self._tracer.note(server, client, error)
            raise
        self._tracer.note(server, client, response)
        return response

    def close(self) -> None:
        self._inner.close()
