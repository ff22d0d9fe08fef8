"""Schemes by name."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from bs_node.policy import SHIPPED, Kind, Policy
from bs_node.schemes.base import Scheme
from bs_node.schemes.dpic import Dpic
from bs_node.schemes.ra import RandomAdjacency
from bs_node.schemes.rvq import Rvq
from bs_node.schemes.static import Static
from bs_node.schemes.track import Track
from irs_link.errors import InputError, IrsemuError
from irs_link.model import suggest
from irs_link.scenario.settings import Scenario
from irsemu.inputs.classes import describe_error, load_class
from irsemu.results.folders import is_full_disk

POLICY_FILE = "policy.safetensors"
SchemeSource = str | type[Scheme]
PolicySource = Policy | str | PathLike[str] | None

_PLAIN: dict[str, type[Scheme]] = {"rvq": Rvq, "ra": RandomAdjacency}
LEARNED: dict[str, Kind] = {"sdpic": "dpic", "mdpic": "dpic", "static": "static", "track": "track"}
_WITH_POLICY: dict[str, Callable[[Scenario, Policy], Scheme]] = {
    "sdpic": partial(Dpic, agents=1),
    "mdpic": Dpic,
    "static": Static,
    "track": Track,
}
NAMES = (*_PLAIN, *LEARNED)


class Built(NamedTuple):
    """A scheme that is ready to run, with its name and the policy behind it."""

    name: str
    scheme: Scheme
    policy: Policy | None = None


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
        return Built(source, _WITH_POLICY[source](scenario, learned), learned)
    if not isinstance(source, str):
        if not isinstance(source, type) or not issubclass(source, Scheme):
            raise InputError(f"a scheme is a name or a subclass of irsemu.Scheme, not {source!r}")
        name, kind = source.__name__, source
    elif source in _PLAIN or ":" in source:
        name, kind = source, _PLAIN.get(source) or load_class(source, Scheme)
    else:
        raise InputError(
            f"{source!r} is not module:Class or one of the schemes {', '.join(NAMES)}"
            + suggest(source, NAMES)
        )
    if policy is not None:
        raise InputError(f"{name} takes no policy")
    with blaming(name, InputError):
        return Built(name, kind(scenario))


@contextmanager
def blaming(name: str, kind: type[IrsemuError]) -> Iterator[None]:
    """Report an exception from a user's scheme in one line. It stays there as the cause."""
    try:
        yield
    except Exception as error:
        if name in NAMES or isinstance(error, IrsemuError) or is_full_disk(error):
            raise
        raise kind(f"the scheme {name} raised {describe_error(error)}") from error
