"""A user's own channel, which `--channel-model` puts in the place of the built-in models."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

from channel_node.sources.blocks import BlockChannel
from irs_link.arrays import Ints
from irs_link.errors import InputError, Unfit
from irs_link.scenario.settings import Scenario
from irs_link.v1 import channel_pb2 as pb


def first_training_episode(episodes: int) -> int:
    """Return where the part of a file begins that trainings are given."""
    return episodes // 2


class OwnChannel(ABC):
    """A file of matrices or a class. `about` is what a server says of it."""

    #: The entries that a lane takes in a block, beyond those that the scenario tells of.
    lane_entries = 0
    #: The real time that an answer may take beyond the usual.
    extra_reply_s = 0.0

    def __init__(self, about: pb.ChannelModelDescription) -> None:
        self.about = about

    @abstractmethod
    def air(self, scenario: Scenario, seed: int, episodes: Ints) -> Iterator[BlockChannel]:
        """Yield the channel of `episodes` [lanes] in block 0, 1 and so on."""

    @abstractmethod
    def check_reference(self, name: str) -> None:
        """Raise Unfit unless the plate, the genie or no surface can be worked out from it."""

    def check(self, scenario: Scenario) -> None:
        """Raise InputError unless the scenario has a file's sizes."""
        about, (users, subbands, antennas) = self.about, scenario.h_eff_shape
        for what, key, own, stated in (
            ("users", "ue.count", about.users, users),
            ("sub-bands", "radio.subbands", about.subbands, subbands),
            ("antennas", "bs.antennas", about.antennas, antennas),
            ("atoms", "irs.columns × irs.rows", about.atoms, scenario.irs.atoms),
        ):
            if self.is_file and own != stated:
                advice = "Set those" if what == "atoms" else f"Give --set {key}={own}"
                raise InputError(
                    f"{about.name}: its {what} number {own}, but {key} is {stated}. {advice}, or a "
                    f"scenario that states none. The file was read as {self.source}"
                )

    @property
    def is_file(self) -> bool:
        return self.about.episodes > 0

    @property
    def source(self) -> str:
        """The --channel-model that gives this channel again, with nothing left to infer."""
        return self.about.name + self.about.reading

    @property
    def identity(self) -> str:
        return self.about.sha256 + self.about.reading

    @property
    def unfitted_episodes(self) -> int:
        """How many of a file's episodes, from the first on, no training is given."""
        return first_training_episode(self.about.episodes)

    def record(self) -> dict[str, Any]:
        """Return a result's `channel_model`."""
        about = self.about
        counts = {"episodes": about.episodes or None, "blocks": about.blocks or None}
        counts["seed"] = about.seed if about.is_built_in else None
        return {"name": about.name, "sha256": about.sha256, "reading": about.reading, **counts}


class ServedChannel(OwnChannel):
    """One that a server has, and that is known here only by its description."""

    def air(self, scenario: Scenario, seed: int, episodes: Ints) -> Iterator[BlockChannel]:
        raise Unfit(f"only the server has {self.about.name}")

    def check_reference(self, name: str) -> None:
        raise Unfit(
            f"{name} needs the channel itself, and the server has its own, {self.about.name}. "
            "Give that as --channel-model here too"
        )
