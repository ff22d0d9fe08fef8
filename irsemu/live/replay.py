"""Blocks from a trace file. Of each batch, the first episode is shown."""

import codecs
import json
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any

from irs_link.errors import InputError, IrsemuError, RunError, printable
from irs_link.rpc.trace import TRACE_VERSION, restore
from irs_link.storage import unstamp
from irs_link.v1 import board_pb2, link_pb2
from irs_link.v1 import channel_pb2 as pb
from irsemu.live.show import OnEvent, Settings
from irsemu.live.watcher import Shown, Watcher

_MESSAGES = {
    ("bs", "setup"): pb.ChannelSetup,
    ("channel", "ready"): pb.ChannelReady,
    ("bs", "start"): link_pb2.Start,
    ("channel", "started"): pb.Pilots,
    ("bs", "frames"): link_pb2.Frames,
    ("channel", "delivery"): board_pb2.Delivery,
    ("irs", "applied"): board_pb2.Applied,
    ("channel", "finished"): pb.Finished,
}
_DAMAGE = (IrsemuError, LookupError, TypeError, ValueError, ArithmeticError, AttributeError)


class Replay:
    """A trace, read a line at a time. Where sessions overlap, the newest is followed."""

    schemes = scenarios = ()

    def __init__(self, path: Path) -> None:
        self._path = path

    def check(self) -> None:
        """Raise InputError unless the file is a trace with a block or a refusal in it."""
        events: list[Shown | IrsemuError] = []
        has_block = next(self.blocks(Settings(), events.append), None) is not None
        if not has_block and not any(isinstance(event, IrsemuError) for event in events):
            raise InputError(f"{self._path}: the trace holds no block")

    def settings_of(self, scenario: str) -> dict[str, Any]:
        return {}

    def close(self) -> None:
        pass

    def _lines(self) -> Iterator[tuple[int, str]]:
        try:
            with self._path.open("rb") as file:
                is_wide = file.read(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
            encoding = "utf-16" if is_wide else "utf-8-sig"
            with self._path.open(encoding=encoding, errors="replace") as lines:
                unstamp(lines.readline(1000), "trace", TRACE_VERSION, self._path)
                yield from ((n, line) for n, line in enumerate(lines, 2) if line.strip())
        except OSError as error:
            raise InputError(f"{self._path}: {error.strerror}") from None

    def blocks(self, settings: Settings, tell: OnEvent) -> Generator[Shown, None, None]:
        self._last: dict[str, Any] = {}
        self._session = None
        for number, line in self._lines():
            try:
                block = self._follow(json.loads(line), tell)
            except (*_DAMAGE, RecursionError):
                # A node that was killed may have left its last line unfinished.
                if not line.endswith("\n"):
                    return
                raise InputError(f"{self._path}: line {number} of the trace is damaged") from None
            if block is not None:
                yield block

    def _follow(self, record: dict[str, Any], tell: OnEvent) -> Shown | None:
        last, kind, sender = self._last, record["kind"], record["from"]
        if (sender, kind) == ("bs", "setup"):
            self._session = record["session"]
            last.clear()
        if record["session"] != self._session:
            return None
        if (sender, kind) == ("channel", "refusal"):
            tell(RunError(printable(record["message"]["text"])))
        if (sender, kind) not in _MESSAGES:
            return None
        last[kind] = message = restore(_MESSAGES[sender, kind](), record["message"])
        if kind == "ready":
            last["watcher"] = Watcher(last["setup"], message)
        elif kind == "started":
            tell(last["watcher"].start(last["start"], message))
        elif kind == "finished":
            # A trace that a BS wrote for itself lacks the board's hop.
            if "applied" in last:
                outcome, delivery = message.outcome, last["delivery"]
                outcome.arrived, outcome.lost = delivery.frames.payload, delivery.lost
                outcome.applied_codes = last["applied"].codes
            block: Shown = last["watcher"].block(last["frames"], message)
            return block
        return None
