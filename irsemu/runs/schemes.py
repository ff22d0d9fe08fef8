"""A scheme, from however it was given to one that is ready to run."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from os import PathLike
from types import MappingProxyType
from typing import Any

from bs_node.policy import Kind, Policy, PolicySource, policy_file, shipped_path
from bs_node.schemes.base import Scheme, SeveralStreams
from bs_node.schemes.dpic import Dpic
from bs_node.station import codebook_setup
from channel_node.bounds import BOUNDS
from irs_link.errors import InputError, IrsemuError, ProtocolError, Refusal, RunError, Unfit
from irs_link.model import shown, suggest
from irs_link.scenario.settings import Scenario
from irsemu.inputs.classes import describe_error, load_class, read_code, with_class
from irsemu.inputs.digests import content_sha256, weights_sha256
from irsemu.inputs.used import note_input
from irsemu.inputs.user_code import UserCode
from irsemu.results.folders import is_full_disk
from irsemu.results.titles import short_name
from irsemu.runs import options
from irsemu.runs.built_in import BUILT_IN, LEARNED, NAMES, built_in_name
from irsemu.runs.codebook import GivenCodebook
from irsemu.runs.options import Options
from irsemu.runs.references import Reference
from irsemu.runs.stored_options import digests, recorded
from irsemu.runs.variants import Variant, variant_of, with_options
from irsemu.runs.weights import as_arrays

SchemeSource = str | type[Scheme] | Scheme
_NO_OPTIONS: Options = MappingProxyType({})


@dataclass(frozen=True)
class BuiltScheme:
    """A scheme that is ready to run, with its name and what it was made from.

    `built_in` and `text` are as for a SchemeFactory.
    """

    name: str
    scheme: Scheme
    built_in: str | None = None
    text: str | None = None
    code: UserCode | None = None
    notes: tuple[str, ...] = ()
    options: dict[str, Any] = field(default_factory=dict)
    option_sha256: dict[str, str] = field(default_factory=dict)

    @property
    def policy(self) -> Policy | None:
        return self.scheme._policy

    @property
    def variant_of(self) -> str | None:
        """The built-in scheme or the class that it is, unless that is its name."""
        plain = self.built_in or type(self.scheme).__name__
        return None if short_name(self.name) == plain else plain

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
        return _running(self.name, self.built_in is not None, self.code, fault)

    def code_provenance(self) -> dict[str, Any] | None:
        return None if self.built_in else _code_provenance(type(self.scheme), self.code)

    def weights_sha256(self) -> dict[str, str]:
        """Return the digest of each network that the scheme holds, by its attribute."""
        members = {k: v for kind in type(self.scheme).__mro__[::-1] for k, v in vars(kind).items()}
        held = (members | vars(self.scheme)).items()
        return {key: digest for key, value in held if (digest := weights_sha256(value))}


def _code_provenance(kind: type[Scheme], code: UserCode | None) -> dict[str, Any]:
    """Return a result's `code`. A class that was given as such counts as it is in memory."""
    if code and code.sources:
        return code.provenance()
    return {"sha256": content_sha256(kind), "modules": []}


def load_policy(source: Policy | str | PathLike[str]) -> Policy:
    """Load a policy file, or the one in a training's folder."""
    if isinstance(source, Policy):
        return source
    path = policy_file(source)
    note_input(path)
    return Policy.load(path)


class SchemeFactory:
    """A scheme's class, or an instance, with any options of its own. Schemes are built from it.

    A user's class comes from `code`, or else from its files as they are now.

    Attributes:
        name: A result's `scheme`: its `label`, built-in name or file.py:Class, or else its class's.
        text: How it is given on the command line, less its label, if it can be.
        source: That text, or else what was given.
        built_in: The name of the built-in scheme that it is.
        learned_as: That of the built-in scheme whose policy it takes.
        policy: A policy of its own.
    """

    def __init__(
        self, source: object, code: UserCode | None = None, label: str | None = None
    ) -> None:
        variant = variant_of(source, label)
        self.code, self.notes = code, list[str]()
        self.instance = variant.scheme if isinstance(variant.scheme, Scheme) else None
        if self.instance is not None and variant.options:
            raise InputError("a scheme's instance has its options already, so give its class")
        self._kind = self._class_of(type(self.instance) if self.instance else variant.scheme)
        self.built_in = built_in_name(variant.scheme)
        # The references share a class, so only a name tells which is meant.
        if not (self.built_in or issubclass(self._kind, Reference)):
            self.built_in = built_in_name(self._kind)
        is_plain = self.built_in and not (variant.options or self.instance)
        self.text = self.built_in if is_plain else variant.text
        self.source: object = self.text or source
        self.label, self.name = variant.label, self._name(variant)
        self.learned_as = None if self.instance else _learned_as(self._kind)
        self.own_options = dict(variant.options)
        self.policy = self.own_options.pop("policy", None) if self.learned_as else None

    @classmethod
    def frozen(cls, source: object) -> "SchemeFactory":
        """Read a user's files once and now, so that neither an edit nor an import changes them."""
        scheme = variant_of(source).scheme
        names_class = isinstance(scheme, str) and ":" in scheme and not scheme.endswith(".py")
        return cls(source, read_code(scheme) if names_class else None)

    def _class_of(self, scheme: object) -> type[Scheme]:
        if isinstance(scheme, type) and issubclass(scheme, Scheme):
            return scheme
        if not isinstance(scheme, str):
            raise InputError(
                f"a scheme is a name, or irsemu.Scheme's subclass or instance, not {shown(scheme)}"
            )
        if name := built_in_name(scheme):
            return BUILT_IN[name].kind
        if scheme.endswith(".py"):
            raise InputError(f"{scheme} is a file; name its class too, as in {with_class(scheme)}")
        if ":" not in scheme:
            raise InputError(
                f"{scheme!r} is not file.py:Class or one of the schemes {', '.join(NAMES)}"
                + suggest(scheme, NAMES)
            )
        self.code = self.code or self._read(scheme)
        return load_class(scheme, self.code, Scheme)

    def _name(self, variant: Variant) -> str:
        plain = self.built_in or self._kind.__name__
        if not self.built_in and plain in BUILT_IN:
            plain = f"{self._kind.__module__}:{plain}"
        if variant.text and not (self.built_in or variant.options):
            # Programs find such a result by its text. `Result.name` has the class alone.
            plain = variant.text
        name = variant.label or with_options(plain, recorded(variant.options))
        if name != self.built_in and self.built_in in BOUNDS:
            raise InputError(f"{name}: {plain} is a reference, which takes no label and no option")
        if name != self.built_in and name in BUILT_IN:
            raise InputError(f"{name} is a built-in scheme's name, so give {plain} another label")
        return name

    @property
    def policy_kind(self) -> Kind | None:
        return LEARNED.get(self.learned_as or "")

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
        kind, is_built_in = self._kind, self.built_in is not None
        taken = {key: v for key, v in given.items() if options.takes(kind, is_built_in, key)}
        return {} if self.instance else taken

    def check_options(self, given: Options) -> None:
        """Raise InputError for an option that the scheme lacks."""
        given = {**given, **self.own_options}
        options.checked(self.name, self._kind, self.built_in is not None, given)

    def code_sha256(self) -> str:
        return str(_code_provenance(self._kind, self.code)["sha256"])

    @property
    def has_own_training(self) -> bool:
        return any("trained_weights" in vars(k) for k in self._kind.__mro__ if k is not Scheme)

    def trained_weights(self, scenario: Scenario) -> object:
        with _running(self.name, False, self.code, RunError):
            return self._kind.trained_weights(scenario)

    def build(
        self, scenario: Scenario, policy: PolicySource = None, given: Options = _NO_OPTIONS
    ) -> BuiltScheme:
        """Return a scheme for the scenario, or raise InputError. An instance stays as it is."""
        if (scheme := self.instance) is not None:
            keywords = options.of_instance(scheme)
            keywords.pop("policy", None)
            return self._built(scheme, keywords, digests(keywords))
        given, is_built_in = {**given, **self.own_options}, self.built_in is not None
        keywords = options.checked(self.name, self._kind, is_built_in, given)
        if self.has_own_training and "weights" not in keywords and self.own({"weights": {}}):
            # Outside a score, nothing has trained it yet.
            given["weights"] = keywords["weights"] = as_arrays(self.trained_weights(scenario))
        passed = dict(keywords if is_built_in else given)
        if self.learned_as:
            keywords.pop("policy", None)
            source = policy or self.policy or shipped_path(self.learned_as, scenario)
            passed["policy"] = load_policy(source)
        elif policy is not None:
            raise InputError(f"{self.name} takes no policy")
        # Before the scheme can change any of them.
        sha256 = digests(keywords)
        with _running(self.name, is_built_in, self.code, InputError):
            scheme = self._kind(scenario, **passed)
        return self._built(scheme, keywords, sha256)

    def _built(
        self, scheme: Scheme, keywords: dict[str, Any], sha256: dict[str, str]
    ) -> BuiltScheme:
        if isinstance(scheme, GivenCodebook):
            keywords["sha256"] = scheme.sha256
            if keywords["bit_order"] is None:
                # Version 0.2.0 lacked it, and a study knows its stored points by their options.
                del keywords["bit_order"]
        elif self.built_in in ("beams", "sdpic", "mdpic"):
            # Likewise, an option that was not given.
            keywords = {key: value for key, value in keywords.items() if value is not None}
        if isinstance(scheme, Dpic) and scheme.start_fit is not None:
            keywords["start_sha256"] = scheme.start_fit.provenance()["sha256"]
        return BuiltScheme(
            self.name,
            scheme,
            self.built_in,
            self.text,
            self.code,
            tuple(self.notes),
            recorded(keywords),
            sha256,
        )


def _learned_as(kind: type[Scheme]) -> str | None:
    """Return the built-in scheme whose policy a class takes, as that scheme or as its subclass."""
    ancestors = (built_in_name(ancestor) for ancestor in kind.__mro__)
    name = next((name for name in ancestors if name in LEARNED), None)
    return name if options.takes(kind, False, "policy") else None


def tell_apart(factories: Sequence[SchemeFactory]) -> None:
    """Rename those that have one name: by their files, their instances' options, or a number."""
    labels = Counter(factory.label for factory in factories if factory.label)
    if repeated := [label for label, count in labels.items() if count > 1]:
        raise InputError(f"two schemes have the label {shown(repeated[0])}")
    for name in {factory.name for factory in factories}:
        if len(alike := [factory for factory in factories if factory.name == name]) == 1:
            continue
        made = [recorded(options.of_instance(f.instance)) if f.instance else {} for f in alike]
        for factory, own in zip(alike, made, strict=True):
            differing = {k: v for k, v in own.items() if any(m.get(k) != v for m in made)}
            factory.name = factory.label or factory.text or with_options(name, differing)
    seen = Counter[str]()
    for factory in factories:
        seen[factory.name] += 1
        if seen[factory.name] > 1:
            factory.name += f" ({seen[factory.name]})"


def check_taken(factories: Sequence[SchemeFactory], keys: Iterable[str]) -> None:
    """Refuse an option that none of several schemes takes."""
    for key in keys:
        if not any(factory.own({key: None}) for factory in factories):
            names = ", ".join(factory.name for factory in factories)
            raise InputError(f"the option {key} is not one of any of these schemes: {names}")


@contextmanager
def measuring(name: str) -> Iterator[None]:
    """Name the scheme in an instrument's refusal."""
    try:
        yield
    except ProtocolError as error:
        if error.refusal != Refusal.INSTRUMENT:
            raise
        advice = ""
        if name.partition("(")[0] not in BUILT_IN and "needs phase" in error.detail:
            advice = ". If it uses power alone, give its class needs_phase = False"
        raise ProtocolError(error.refusal, f"{name} cannot run: {error.detail}{advice}") from None


@contextmanager
def _running(
    name: str, is_built_in: bool, code: UserCode | None, fault: type[IrsemuError]
) -> Iterator[None]:
    """Report an exception from a user's scheme in one line. It stays there as the cause."""
    try:
        with code.active() if code else nullcontext():
            yield
    except SeveralStreams as error:
        raise Unfit(f"the scheme {name} {error}") from None
    except Exception as error:
        if is_built_in or isinstance(error, IrsemuError) or is_full_disk(error):
            raise
        raise fault(f"the scheme {name} raised {describe_error(error)}") from error
