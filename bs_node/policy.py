"""The policy file: what `irsemu train` learned, as safetensors with a JSON record."""

import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np

from irs_link import __version__
from irs_link.arrays import Array
from irs_link.errors import InputError, Unfit, printable
from irs_link.model import Model, validate
from irs_link.scenario.settings import Scenario
from irs_link.storage import read_tensors, write_tensors

POLICY_VERSION = 1
POLICY_FILE = "policy.safetensors"
SHIPPED = Path(__file__).with_name("data")
# The digest of `one-bit`'s fit in version 0.2.0, which a better one has replaced.
RETIRED_SHA256 = "8ab37a7f62aa36242c569555f405d1f2cd1939126408d2d7fd127fb256d0fda7"
Kind = Literal["dpic", "static", "track"]
_FREE = ("codebook.size", "codebook.site_start")
# A fit describes the site, and its schemes allow for the receiver and the link as they run.
# Nor do these keys call for a new training of DPIC, though its run notes them.
FREE_OF_A_FIT = (
    *("bs.pilot_symbols", "bs.cfo_hz", "bs.phase_noise_deg", "bs.compute_us"),
    *("feedback.bit_error_rate", "feedback.latency_us", "feedback.header_bits"),
    "feedback.every_blocks",
)


def policy_file(source: str | PathLike[str]) -> Path:
    """Return the file that a path names, which may be that of a training's folder."""
    return Path(source, POLICY_FILE) if os.path.isdir(source) else Path(source)


class Untrained(Unfit):
    """A policy does not fit the scenario, where one that was trained for it would."""

    def __init__(self, cause: str, advice: str = "") -> None:
        super().__init__(f"{cause}. {advice}" if advice else cause)
        self.cause = cause


class PolicyInfo(Model):
    """Where a policy came from. `scenario` holds the directions' seed."""

    kind: Kind
    scenario: Scenario
    seed: int
    command: str
    settings: dict[str, Any]
    irsemu: str = __version__
    # As in a result, if it was trained on a user's own channel.
    channel_model: dict[str, str | int | None] | None = None


def identity_of(channel_model: Mapping[str, Any] | None) -> str | None:
    """Return what tells a user's own channel from others, whatever its file is called."""
    if not channel_model or not channel_model.get("sha256"):
        return None
    return f"{channel_model['sha256']}{channel_model.get('reading')}"


@dataclass(frozen=True)
class Policy:
    """Learned arrays, and the name by which messages refer to them."""

    info: PolicyInfo
    tensors: dict[str, Array]
    source: str = "the policy"

    @classmethod
    def load(cls, path: Path) -> "Policy":
        """Read a policy's file, or the one in a training's folder."""
        path = policy_file(path)
        record, tensors = read_tensors(path, "policy", POLICY_VERSION)
        for name, tensor in tensors.items():
            if not np.isfinite(tensor).all():
                raise InputError(f"{path}: {printable(name, 100)} holds values that are not finite")
        shipped = path.is_relative_to(SHIPPED)
        source = f"shipped {path.relative_to(SHIPPED).as_posix()}" if shipped else str(path)
        return cls(validate(PolicyInfo, record, str(path)), tensors, source)

    def save(self, path: Path) -> None:
        unused = None if self.info.channel_model else {"channel_model"}
        record = json.loads(self.info.model_dump_json(exclude=unused))
        write_tensors(path, "policy", POLICY_VERSION, record, self.tensors)

    def provenance(self) -> dict[str, Any]:
        """Return what a result records of the policy. The digest covers the learned arrays."""
        parts = (name.encode() + self.tensors[name].tobytes() for name in sorted(self.tensors))
        return {
            "source": self.source,
            "sha256": hashlib.sha256(b"".join(parts)).hexdigest(),
            "seed": self.info.seed,
            "command": self.info.command,
        }

    def tensor(self, name: str, *shape: int | None) -> Array:
        """Return an array that must have this shape, in which None stands for any length."""
        tensor = self.tensors.get(name)
        if tensor is None:
            raise InputError(f"{self.source}: the array {name} is missing")
        fits = all(n in (None, have) for n, have in zip(shape, tensor.shape, strict=False))
        if tensor.ndim != len(shape) or not fits or not tensor.size:
            raise InputError(f"{self.source}: {name} is {list(tensor.shape)}, not {list(shape)}")
        return tensor

    def require(self, kind: Kind, scenario: Scenario, keys: Iterable[str]) -> None:
        """Refuse a policy of another kind, or one that differs from the scenario in `keys`."""
        if self.info.kind != kind:
            raise InputError(f"{self.source}: this is a {self.info.kind} policy, not a {kind} one")
        trained, given = self.info.scenario.flat(), scenario.flat()
        for key in keys:
            if trained[key] != given[key]:
                raise Untrained(
                    f"{self.source}: {key} is {given[key]} in the scenario, but the policy was "
                    f"trained with {trained[key]}",
                    "Train one for this scenario with irsemu train",
                )

    def differences(self, scenario: Scenario) -> list[str]:
        """Return the keys that differ from the training's, and bear on what it learned."""
        trained, given = self.info.scenario.flat(), scenario.flat()
        free = _FREE if self.info.kind == "dpic" else (*_FREE, *FREE_OF_A_FIT)
        return [key for key in given if trained[key] != given[key] and key not in free]


PolicySource = Policy | str | PathLike[str] | None


def shipped_path(scheme: str, scenario: Scenario) -> Path:
    """Return a learned scheme's policy for the built-in scenario that this one is most like."""
    irs, channel, is_dpic = scenario.irs, scenario.channel, scheme.endswith("dpic")
    # A fit for `track-write` serves the other two fitted schemes as well.
    name = "dpic.safetensors" if is_dpic else "track-write.safetensors"
    if (irs.groups, irs.states) == (256, 2) and not is_dpic:
        return SHIPPED / "one-bit" / name
    if channel.site is None and channel.incident_deg == (0, 40):
        return SHIPPED / "off-specular" / name
    return SHIPPED / (f"{scheme}.safetensors" if scheme in ("static", "track") else name)


def policy_for(scheme: str, scenario: Scenario, source: PolicySource) -> Policy:
    """Return the policy that is given, or else the shipped one."""
    if isinstance(source, Policy):
        return source
    return Policy.load(Path(source or shipped_path(scheme, scenario)))
