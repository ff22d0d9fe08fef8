"""Schemes by name."""

from os import PathLike
from pathlib import Path
from typing import NamedTuple

from bs_node.dpic import Dpic
from bs_node.policy import SHIPPED, Kind, Policy
from bs_node.scheme import RandomAdjacency, Rvq, Scheme
from irs_link.errors import InputError
from irs_link.model import suggest
from irs_link.scenario import Scenario

POLICY_FILE = "policy.safetensors"
SchemeSource = str | type[Scheme]
PolicySource = Policy | str | PathLike[str] | None

_PLAIN: dict[str, type[Scheme]] = {"rvq": Rvq, "ra": RandomAdjacency}
LEARNED: dict[str, Kind] = {"sdpic": "dpic", "mdpic": "dpic"}
NAMES = (*_PLAIN, *LEARNED)


class Built(NamedTuple):
    """A scheme that is ready to run, with its name and the policy behind it."""

    name: str
    scheme: Scheme
    policy: Policy | None = None


def title(scheme: str) -> str:
    """Return a scheme's name as figures and tables print it."""
    return scheme.upper() if scheme in ("rvq", "ra", "sdpic", "mdpic") else scheme


def load_policy(source: PolicySource, kind: Kind) -> Policy:
    """Load a policy file, the one in a training's folder, or the shipped one of this kind."""
    if isinstance(source, Policy):
        return source
    path = SHIPPED / f"{kind}.safetensors" if source is None else Path(source)
    return Policy.load(path / POLICY_FILE if path.is_dir() else path)


def build(source: SchemeSource, scenario: Scenario, policy: PolicySource = None) -> Built:
    """Return a scheme for the scenario, or raise InputError."""
    if isinstance(source, str) and source in LEARNED:
        learned = load_policy(policy, LEARNED[source])
        return Built(source, Dpic(scenario, learned, 1 if source == "sdpic" else None), learned)
    if isinstance(source, str) and source not in _PLAIN:
        raise InputError(
            f"{source!r} is not one of the schemes {', '.join(NAMES)}{suggest(source, NAMES)}"
        )
    name = source if isinstance(source, str) else source.__name__
    if policy is not None:
        raise InputError(f"{name} takes no policy")
    return Built(name, (_PLAIN[source] if isinstance(source, str) else source)(scenario))
