"""What the viewers see and may ask for. The link never waits for a viewer."""

import logging
import threading
import time
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from typing import Any, Literal, Protocol

from pydantic import Field

from irs_link.errors import InputError, IrsemuError
from irs_link.limits import MAX_EVERY_BLOCKS
from irs_link.model import Model, validate
from irsemu.live.privacy import Censor
from irsemu.live.watcher import Shown

HISTORY_BLOCKS = 100
MOST_CODEWORDS = 128
# Is told of each episode as it begins, and of a refusal that a source goes on from.
OnEvent = Callable[[Shown | IrsemuError], None]


class Settings(Model):
    """What a viewer can choose. The two names are those that the page lists, and nothing else."""

    scheme: str = ""
    scenario: str = ""
    size: int = Field(4, ge=1)
    every_blocks: int = Field(1, ge=1, le=MAX_EVERY_BLOCKS)
    bit_error_rate: float = Field(0.0, ge=0, le=1)
    episode: int = Field(0, ge=0, lt=1 << 31)


class _Command(Model):
    do: Literal["pause", "resume", "step", "restart"]
    settings: dict[str, Any] = Field(default={})


class Source(Protocol):
    """Where blocks come from. One that lists no schemes has no settings."""

    @property
    def schemes(self) -> Sequence[str]: ...

    @property
    def scenarios(self) -> Sequence[str]: ...

    def settings_of(self, scenario: str) -> dict[str, Any]:
        """Return the controls that follow from choosing a listed scenario."""
        ...

    def blocks(self, settings: Settings, tell: OnEvent) -> Generator[Shown, None, None]: ...


class Show:
    """`state` is replaced whole at every change, so a viewer that falls behind only skips some."""

    def __init__(self, source: Source, settings: Settings, block_s: float, censor: Censor) -> None:
        self._source, self._settings, self._censor = source, settings, censor
        self._changed = threading.Condition()
        self._steps, self._must_restart, self._due_s = 0, False, 0.0
        self._coming: Shown = {}
        self.state: Shown = {
            "schemes": list(source.schemes),
            "scenarios": list(source.scenarios),
            "most_codewords": max(MOST_CODEWORDS, settings.size),
            "block_s": block_s,
            "paused": False,
            "serial": 0,
        }
        self._clear()

    def _publish(self, **changes: Any) -> None:
        with self._changed:
            self.state = self.state | changes

    def _clear(self) -> None:
        settings = self._settings.model_dump()
        self._publish(
            status="starting", settings=settings, link=None, block=None, history=[], problem=None
        )

    def obey(self, message: object) -> None:
        """Carry out a viewer's command, or raise InputError."""
        command = validate(_Command, message, "")
        with self._changed:
            if command.do == "restart":
                self._settings = self._checked(command.settings)
                self._must_restart = True
                self._clear()
            else:
                self._steps = min(self._steps + 1, 3) if command.do == "step" else 0
                self._publish(paused=command.do != "resume")
            self._changed.notify_all()

    def _checked(self, changes: dict[str, Any]) -> Settings:
        wanted = validate(Settings, self._settings.model_dump() | changes, "")
        for key, listed in (("scheme", "schemes"), ("scenario", "scenarios")):
            if key in changes and changes[key] not in self.state[listed]:
                raise InputError(f"the {key} must be one that the page lists")
        if wanted.size > (most := self.state["most_codewords"]):
            raise InputError(f"M may be at most {most} here")
        if "scenario" in changes:
            follow = self._source.settings_of(wanted.scenario)
            return wanted.model_copy(update={k: v for k, v in follow.items() if k not in changes})
        return wanted

    def run(self) -> None:
        """Play blocks until this thread is interrupted."""
        while True:
            with self._changed:
                settings, self._must_restart = self._settings, False
                # A paused viewer still sees the first block of what was asked for.
                self._steps, self._due_s = int(self.state["paused"]), 0.0
            try:
                with closing(self._source.blocks(settings, self._tell)) as blocks:
                    has_ended = all(map(self._present, blocks))
            except IrsemuError as error:
                self._tell(error)
                has_ended = True
            with self._changed:
                if has_ended and not self._must_restart:
                    self._publish(status="ended")
                while not self._must_restart:
                    self._changed.wait(0.5)

    def _tell(self, event: Shown | IrsemuError) -> None:
        if isinstance(event, IrsemuError):
            logging.getLogger("irsemu").warning("%s", event)
            with self._changed:
                if not self._must_restart:
                    self._publish(problem=self._censor.problem(event))
            return
        texts = {
            **{key: self._censor(event[key]) for key in ("board", "scheme")},
            "notes": [*map(self._censor, event["notes"])],
        }
        # The last episode stays on the page until this one's first block is there.
        self._coming = {"link": event | texts, "history": [], "problem": None}

    def _present(self, block: Shown) -> bool:
        """Show a block when its turn comes. Returns False if the settings change first."""
        with self._changed:
            while not (self._must_restart or self._steps):
                left_s = 0.5 if self.state["paused"] else self._due_s - time.monotonic()
                if left_s <= 0:
                    break
                self._changed.wait(min(left_s, 0.5))
            if self._must_restart:
                return False
            self._steps = max(0, self._steps - 1)
            self._due_s = time.monotonic() + self.state["block_s"]
            state, self._coming = self.state | self._coming, {}
            history = [*state["history"][1 - HISTORY_BLOCKS :], block["rates"]]
            changes = {"block": block, "history": history, "serial": state["serial"] + 1}
            self.state = state | changes | {"status": "running"}
            return True
