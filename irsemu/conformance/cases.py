"""Cases, their verdicts, and a stream on which anything unexpected is a failure."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeVar
from xml.etree import ElementTree

import grpc

from irs_link.errors import InputError, Refusal, printable
from irs_link.rpc.client import Stream

T = TypeVar("T")

# A target that is silent in this many cases in a row is not waited for again.
_PATIENCE = 3


@dataclass(frozen=True)
class Settings:
    """How a board is tested. `session` is one random session to play, in the others' place."""

    timeout_s: float = 5.0
    seed: int = 0
    is_long: bool = False
    session: str | None = None


class Failure(Exception):
    """A requirement was broken. `session` is the smallest random one in which that was seen."""

    session = ""

    def __init__(self, where: str, expected: object, actual: object) -> None:
        super().__init__(
            f"{where}\nexpected: {printable(str(expected), 300)}\n"
            f"actual:   {printable(str(actual), 300)}"
        )


class Silence(Failure):
    """The target did not answer."""


class Inapplicable(Exception):
    """The case cannot be run on this target."""


def expect(where: str, expected: object, actual: object) -> None:
    """Fail unless the two are equal. For lists, show the first entry that differs."""
    if expected == actual:
        return
    if isinstance(expected, list) and isinstance(actual, list):
        expect(f"{where}, number of entries", len(expected), len(actual))
        for index, pair in enumerate(zip(expected, actual, strict=True)):
            expect(f"{where}[{index}]", *pair)
    raise Failure(where, expected, actual)


def require(holds: bool, where: str, expected: object, actual: object) -> None:
    if not holds:
        raise Failure(where, expected, actual)


class Probe:
    """A session under test. Hanging up is never taken for a refusal."""

    def __init__(self, stream: Stream[Any, Any], timeout_s: float) -> None:
        self.stream, self.timeout_s = stream, timeout_s

    def _exchange(self, request: Any, where: str, expected: str) -> Any:
        try:
            return self.stream.exchange(request, self.timeout_s)
        except TimeoutError:
            raise Silence(where, expected, f"silence for {self.timeout_s:g} s") from None
        except grpc.RpcError as error:
            return error

    def ask(self, request: Any, kind: str) -> Any:
        """Return the response's `kind` field, which it must have."""
        where = f"the answer to {request.WhichOneof('kind')}"
        answer = self._exchange(request, where, kind)
        expect(where, kind, _told(answer))
        return getattr(answer, kind)

    def refuse(self, request: Any, refusal: Refusal, what: str) -> None:
        """The request must end the stream with the refusal's status."""
        where, expected = f"the answer to {what}", f"status {refusal.status}"
        actual = _told(self._exchange(request, where, expected))
        require(actual.partition(":")[0] == expected, where, expected, actual)

    def finish(self) -> None:
        """Close this side. The stream must end with OK."""
        where = "the answer to the client's closing its side"
        expect(where, "status OK", _told(self._exchange(None, where, "status OK")))


def _told(answer: Any) -> str:
    if isinstance(answer, grpc.RpcError):
        return f"status {answer.code().name}: {answer.details()}"
    return "status OK" if answer is None else answer.WhichOneof("kind") or "an empty message"


@dataclass(frozen=True)
class Case(Generic[T]):
    """A test of one requirement. The function's docstring says what must hold."""

    requirement: str
    check: Callable[[T], None]

    @property
    def name(self) -> str:
        return self.check.__name__.replace("_", "-")

    @property
    def statement(self) -> str:
        return " ".join((self.check.__doc__ or "").split())


@dataclass(frozen=True)
class Verdict:
    case: Case[Any]
    outcome: Literal["pass", "FAIL", "skip"]
    detail: str = ""
    time_s: float = 0.0
    session: str = ""


class Suite(Generic[T]):
    """The cases for one kind of node."""

    def __init__(self, cases: Iterable[Case[T]] = ()) -> None:
        self.cases = list(cases)

    def case(self, requirement: str) -> Callable[[Callable[[T], None]], None]:
        return lambda check: self.cases.append(Case(requirement, check))

    def select(self, names: Sequence[str]) -> list[Case[T]]:
        """Return the cases with these requirement numbers or names, or all of them."""
        wanted = {name.strip().lower() for names_ in names for name in names_.split(",")}
        labels = [{case.requirement.lower(), case.name} for case in self.cases]
        if unknown := wanted.difference(*labels):
            raise InputError(f"--case {min(unknown)}: there is no such case; --list shows them")
        return [c for c, own in zip(self.cases, labels, strict=True) if own & wanted or not wanted]


def run_cases(
    cases: Iterable[Case[T]], fresh: Callable[[], AbstractContextManager[T]]
) -> Iterator[Verdict]:
    """Run each case on a fresh connection."""
    silences = 0
    for case in cases:
        if silences >= _PATIENCE:
            yield Verdict(case, "FAIL", "not run: the target has stopped answering")
            continue
        began, detail, session = time.perf_counter(), "", ""
        outcome: Literal["pass", "FAIL", "skip"] = "pass"
        try:
            with fresh() as target:
                case.check(target)
            silences = 0
        except Failure as failure:
            outcome, detail, session = "FAIL", str(failure), failure.session
            # A random session may meet silence for its size alone, so it does not count.
            silences = silences + 1 if isinstance(failure, Silence) and not session else 0
        except Inapplicable as reason:
            outcome, detail = "skip", str(reason)
        yield Verdict(case, outcome, detail, time.perf_counter() - began, session)


def junit(node: str, verdicts: Sequence[Verdict]) -> str:
    """Return the verdicts as JUnit XML."""
    outcomes = [verdict.outcome for verdict in verdicts]
    counts = {"tests": len(outcomes), "failures": outcomes.count("FAIL"), "errors": 0}
    counts["skipped"] = outcomes.count("skip")
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(
        root, "testsuite", {key: str(n) for key, n in counts.items()}, name=f"irsemu conform {node}"
    )
    for verdict in verdicts:
        case = verdict.case
        attributes = {"classname": case.requirement, "name": case.name}
        element = ElementTree.SubElement(
            suite, "testcase", attributes, time=f"{verdict.time_s:.3f}"
        )
        if verdict.outcome != "pass":
            tag = "failure" if verdict.outcome == "FAIL" else "skipped"
            message = f"{case.requirement}: {case.statement}"
            ElementTree.SubElement(element, tag, message=message).text = verdict.detail
    ElementTree.indent(root)
    return ElementTree.tostring(root, "unicode", xml_declaration=True) + "\n"
