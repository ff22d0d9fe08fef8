"""Schemes by name."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

from bs_node.policy import SHIPPED, Kind, Policy
from bs_node.schemes.base import Scheme, SeveralStreams
from bs_node.schemes.beams import Beams
from bs_node.schemes.csm import Csm
from bs_node.schemes.dpic import Dpic, Sdpic
from bs_node.schemes.estimate import Estimate
from bs_node.schemes.greedy import Greedy
from bs_node.schemes.hierarchical import Hierarchical
from bs_node.schemes.ra import RandomAdjacency
from bs_node.schemes.rvq import Rvq
from bs_node.schemes.sparse import Sparse
from bs_node.schemes.static import Static
from bs_node.schemes.track import Track
from bs_node.schemes.track_write import TrackWrite
from bs_node.station import codebook_setup
from channel_node.bounds import BOUNDS
from irs_link.errors import InputError, IrsemuError, ProtocolError, Refusal, Unfit
from irs_link.model import suggest
from irs_link.scenario.settings import Scenario
from irsemu.inputs.classes import describe_error, load_class, read_code
from irsemu.inputs.used import note_input
from irsemu.inputs.user_code import UserCode
from irsemu.results.folders import POLICY_FILE, is_full_disk
from irsemu.runs import options
from irsemu.runs.codebook import GivenCodebook
from irsemu.runs.options import Options
from irsemu.runs.references import Genie, Reference
from irsemu.runs.stored_options import digests, recorded

SchemeSource = str | type[Scheme] | Scheme
PolicySource = Policy | str | PathLike[str] | None
_NO_OPTIONS: Options = MappingProxyType({})


class BuiltIn(NamedTuple):
    """A scheme's class. If it has learned, it is made with a policy of this kind."""

    kind: type[Scheme]
    policy: Kind | None = None
    sets_size: bool = False


BUILT_IN = {
    "rvq": BuiltIn(Rvq),
    "ra": BuiltIn(RandomAdjacency),
    "sdpic": BuiltIn(Sdpic, "dpic"),
    "mdpic": BuiltIn(Dpic, "dpic"),
    "beams": BuiltIn(Beams),
    "hierarchical": BuiltIn(Hierarchical),
    "estimate": BuiltIn(Estimate, sets_size=True),
    "sparse": BuiltIn(Sparse),
    "greedy": BuiltIn(Greedy),
    "csm": BuiltIn(Csm),
    "static": BuiltIn(Static, "static"),
    "track": BuiltIn(Track, "track"),
    "track-write": BuiltIn(TrackWrite, "track"),
    **{name: BuiltIn(Genie if name == "genie" else Reference) for name in BOUNDS},
    "codebook": BuiltIn(GivenCodebook, sets_size=True),
}
# Those that run as they are.
NAMES = tuple(name for name in BUILT_IN if name != "codebook")
# The last version that changed a scheme's numbers.
IMPROVED = dict.fromkeys(("genie", "estimate", "track", "track-write"), "0.3.0")
LEARNED: dict[str, Kind] = {name: row.policy for name, row in BUILT_IN.items() if row.policy}


@dataclass(frozen=True)
class BuiltScheme:
    """A scheme that is ready to run, with its name and what it was made from."""

    name: str
    scheme: Scheme
    policy: Policy | None = None
    code: UserCode | None = None
    notes: tuple[str, ...] = ()
    options: dict[str, Any] = field(default_factory=dict)
    option_sha256: dict[str, str] = field(default_factory=dict)

    @property
    def is_reference(self) -> bool:
        return isinstance(self.scheme, Reference)

    @property
    def size(self) -> int:
        """M, which a scheme may have set for itself. A reference has 0."""
        return 0 if self.is_reference else self.scheme.scenario.codebook.size

    @property
    def every_blocks(self) -> int:
        """N. A reference has no sounding, and holds nothing."""
        return 1 if self.is_reference else self.scheme.scenario.feedback.every_blocks

    def check(self, seed: int) -> None:
        """Raise InputError unless the scheme's set-up is sound and its frame fits the block."""
        if not self.is_reference:
            with self.running(InputError):
                codebook_setup(self.scheme, seed)

    def running(self, fault: type[IrsemuError]) -> AbstractContextManager[None]:
        """Span calls to the scheme. An exception from a user's becomes a `fault`."""
        return _running(self.name, self.code, fault)


def shipped_path(scheme: str, scenario: Scenario) -> Path:
    """Return a learned scheme's policy for the built-in scenario that this one is most like."""
    irs, channel, kind = scenario.irs, scenario.channel, LEARNED[scheme]
    # A fit for `track-write` serves the other two fitted schemes as well.
    name = "dpic.safetensors" if kind == "dpic" else "track-write.safetensors"
    if (irs.groups, irs.states) == (256, 2) and kind != "dpic":
        return SHIPPED / "one-bit" / name
    if channel.site is None and channel.incident_deg == (0, 40):
        return SHIPPED / "off-specular" / name
    return SHIPPED / (f"{scheme}.safetensors" if scheme in ("static", "track") else name)


def load_policy(source: Policy | str | PathLike[str]) -> Policy:
    """Load a policy file, or the one in a training's folder."""
    if isinstance(source, Policy):
        return source
    path = Path(source, POLICY_FILE) if Path(source).is_dir() else Path(source)
    note_input(path)
    return Policy.load(path)


class SchemeFactory:
    """A scheme's class, found by its name, from which schemes are built.

    A user's class comes from `code`, or else from its files as they are now.
    """

    def __init__(self, source: str | type[Scheme], code: UserCode | None = None) -> None:
        self.code, self.notes = code, list[str]()
        self.is_built_in = isinstance(source, str) and source in BUILT_IN
        self.policy_kind = LEARNED.get(source) if isinstance(source, str) else None
        if not isinstance(source, str):
            if not isinstance(source, type) or not issubclass(source, Scheme):
                raise InputError(
                    f"a scheme is a name, or irsemu.Scheme's subclass or instance, not {source!r}"
                )
            self.name, self._kind = source.__name__, source
        elif source in BUILT_IN:
            self.name, self._kind = source, BUILT_IN[source].kind
        elif ":" in source:
            self.code = code or self._read(source)
            self.name, self._kind = source, load_class(source, self.code, Scheme)
        else:
            raise InputError(
                f"{source!r} is not module:Class or one of the schemes {', '.join(NAMES)}"
                + suggest(source, NAMES)
            )

    def _read(self, reference: str) -> UserCode:
        code = read_code(reference)
        if stale := code.share_imported():
            self.notes.append(
                f"{reference} was read afresh, since its files may have changed after this program "
                f"imported {', '.join(stale)}. Nothing that the program set there applies"
            )
        return code

    def own(self, given: Options) -> dict[str, Any]:
        """Return those of the options that this scheme takes."""
        return {k: v for k, v in given.items() if options.takes(self._kind, self.is_built_in, k)}

    def build(
        self, scenario: Scenario, policy: PolicySource = None, given: Options = _NO_OPTIONS
    ) -> BuiltScheme:
        """Return a scheme for the scenario, or raise InputError."""
        keywords = options.checked(self.name, self._kind, self.is_built_in, given)
        # Before the scheme can change any of them.
        sha256 = digests(keywords)
        learned = None
        if self.policy_kind is not None:
            learned = load_policy(policy or shipped_path(self.name, scenario))
        elif policy is not None:
            raise InputError(f"{self.name} takes no policy")
        with _running(self.name, self.code, InputError):
            passed = keywords if self.is_built_in else given
            scheme = self._kind(scenario, *([learned] if learned else []), **passed)
        if isinstance(scheme, GivenCodebook):
            keywords["sha256"] = scheme.sha256
            if keywords["bit_order"] is None:
                # Version 0.2.0 lacked it, and a study knows its stored points by their options.
                del keywords["bit_order"]
        elif type(scheme) is Beams:
            # Likewise, an option that was not given.
            keywords = {key: value for key, value in keywords.items() if value is not None}
        notes = tuple(self.notes)
        return BuiltScheme(self.name, scheme, learned, self.code, notes, recorded(keywords), sha256)


def check_taken(factories: Sequence[SchemeFactory], keys: Iterable[str]) -> None:
    """Refuse an option that none of several schemes takes."""
    for key in keys:
        if not any(factory.own({key: None}) for factory in factories):
            names = ", ".join(factory.name for factory in factories)
            raise InputError(f"the option {key} is not one of any of these schemes: {names}")


def adopt(scheme: Scheme) -> BuiltScheme:
    """Return a scheme that the user has made."""
    name, made_with = type(scheme).__name__, options.of_instance(scheme)
    return BuiltScheme(name, scheme, options=recorded(made_with), option_sha256=digests(made_with))


@contextmanager
def measuring(name: str) -> Iterator[None]:
    """Name the scheme in an instrument's refusal."""
    try:
        yield
    except ProtocolError as error:
        if error.refusal != Refusal.INSTRUMENT:
            raise
        advice = ""
        if name not in BUILT_IN and "needs phase" in error.detail:
            advice = ". If it uses power alone, give its class needs_phase = False"
        raise ProtocolError(error.refusal, f"{name} cannot run: {error.detail}{advice}") from None


@contextmanager
def _running(name: str, code: UserCode | None, fault: type[IrsemuError]) -> Iterator[None]:
    """Report an exception from a user's scheme in one line. It stays there as the cause."""
    try:
        with code.active() if code else nullcontext():
            yield
    except SeveralStreams as error:
        raise Unfit(f"the scheme {name} {error}") from None
    except Exception as error:
        if name in NAMES or isinstance(error, IrsemuError) or is_full_disk(error):
            raise
        raise fault(f"the scheme {name} raised {describe_error(error)}") from error
