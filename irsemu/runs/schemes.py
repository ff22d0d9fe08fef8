"""Schemes by name."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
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
from irsemu.inputs.classes import describe_error, load_class, read_code
from irsemu.inputs.user_code import UserCode
from irsemu.results.folders import POLICY_FILE, is_full_disk

SchemeSource = str | type[Scheme]
PolicySource = Policy | str | PathLike[str] | None


class BuiltIn(NamedTuple):
    """What makes a scheme from a scenario, and from a policy of this kind if it has learned."""

    make: Callable[..., Scheme]
    policy: Kind | None = None


BUILT_IN = {
    "rvq": BuiltIn(Rvq),
    "ra": BuiltIn(RandomAdjacency),
    "sdpic": BuiltIn(partial(Dpic, agents=1), "dpic"),
    "mdpic": BuiltIn(Dpic, "dpic"),
    "static": BuiltIn(Static, "static"),
    "track": BuiltIn(Track, "track"),
}
NAMES = tuple(BUILT_IN)
LEARNED: dict[str, Kind] = {name: kind for name, (_, kind) in BUILT_IN.items() if kind}


@dataclass(frozen=True)
class Built:
    """A scheme that is ready to run, with its name and the policy or user's code behind it."""

    name: str
    scheme: Scheme
    policy: Policy | None = None
    code: UserCode | None = None
    notes: tuple[str, ...] = ()

    def running(self, fault: type[IrsemuError]) -> AbstractContextManager[None]:
        """Span calls to the scheme. An exception from a user's becomes a `fault`."""
        return _running(self.name, self.code, fault)


def load_policy(source: PolicySource, kind: Kind) -> Policy:
    """Load a policy file, the one in a training's folder, or the shipped one of this kind."""
    if isinstance(source, Policy):
        return source
    path = SHIPPED / f"{kind}.safetensors" if source is None else Path(source)
    return Policy.load(path / POLICY_FILE if path.is_dir() else path)


def build(
    source: SchemeSource,
    scenario: Scenario,
    policy: PolicySource = None,
    code: UserCode | None = None,
) -> Built:
    """Return a scheme for the scenario, or raise InputError.

    A user's scheme is made from `code`, or else from its files as they are now.
    """
    if isinstance(source, str) and source in LEARNED:
        learned = load_policy(policy, LEARNED[source])
        return Built(source, BUILT_IN[source].make(scenario, learned), learned)
    make: Callable[..., Scheme]
    notes = []
    if not isinstance(source, str):
        if not isinstance(source, type) or not issubclass(source, Scheme):
            raise InputError(f"a scheme is a name or a subclass of irsemu.Scheme, not {source!r}")
        name, make = source.__name__, source
    elif source in BUILT_IN:
        name, make = source, BUILT_IN[source].make
    elif ":" in source:
        stale = []
        if code is None:
            code = read_code(source)
            stale = code.share_imported()
        if stale:
            notes.append(
                f"{source} was read afresh, since its files may have changed after this program "
                f"imported {', '.join(stale)}. Nothing that the program set there applies"
            )
        name, make = source, load_class(source, code, Scheme)
    else:
        raise InputError(
            f"{source!r} is not module:Class or one of the schemes {', '.join(NAMES)}"
            + suggest(source, NAMES)
        )
    if policy is not None:
        raise InputError(f"{name} takes no policy")
    with _running(name, code, InputError):
        return Built(name, make(scenario), None, code, tuple(notes))


@contextmanager
def _running(name: str, code: UserCode | None, fault: type[IrsemuError]) -> Iterator[None]:
    """Report an exception from a user's scheme in one line. It stays there as the cause."""
    try:
        with code.active() if code else nullcontext():
            yield
    except Exception as error:
        if name in NAMES or isinstance(error, IrsemuError) or is_full_disk(error):
            raise
        raise fault(f"the scheme {name} raised {describe_error(error)}") from error
