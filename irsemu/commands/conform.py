"""`irsemu conform`."""

import logging
import shlex
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from textwrap import indent
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Exit, Option

from irs_link.errors import InputError
from irs_link.rpc.network import Tls
from irs_link.storage import write_file
from irsemu.commands import common as c
from irsemu.results.unrecorded import JUNIT, begins_with, check_file
from irsemu.stack.boards import SIMULATED, BoardChoice, is_address
from irsemu.stack.flags import as_flags, tls_flags

if TYPE_CHECKING:
    from irsemu.conformance.cases import Case, Verdict

_TARGETS = {"irs": "127.0.0.1:50051", "channel": "127.0.0.1:50052", "bs": "127.0.0.1:50052"}


def conform(
    node: Annotated[Literal["irs", "channel", "bs"], Argument(help="The kind of node.")],
    target: Annotated[
        str | None,
        Option(
            metavar="HOST:PORT",
            help="The server to test; for a BS, where the suite listens. Default: as for serve. "
            "A board may also be fpga-sim, a serial device or URL, or a driver's file.py:Class.",
        ),
    ] = None,
    rtl: c.Rtl = None,
    cases: Annotated[
        list[str] | None, Option("--case", help="A requirement or a case's name. Repeatable.")
    ] = None,
    list_cases: Annotated[bool, Option("--list", help="List the cases, and run none.")] = False,
    junit: Annotated[Path | None, Option(metavar="FILE", help="Also write JUnit XML.")] = None,
    timeout: Annotated[
        float | None, Option(help="Seconds to wait for each answer. Default: 5, or 30 for a BS.")
    ] = None,
    board: Annotated[
        str | None,
        Option(metavar="HOST:PORT", help="Where a channel's board should be: the suite plays it."),
    ] = None,
    seed: Annotated[
        int | None, Option(min=0, max=2**32 - 1, help="Of a board's random sessions. Default: 0.")
    ] = None,
    long: Annotated[
        bool, Option("--long", help="More and larger random sessions, and over 65,536 blocks.")
    ] = False,
    session: Annotated[
        str | None, Option(metavar="KEY=VALUE,...", help="Play only the session of a failure.")
    ] = None,
    fail_fast: Annotated[bool, Option("--fail-fast", help="Stop at the first failure.")] = False,
    tls: Tls | None = c.TLS,
) -> None:
    """Test a node against the protocol's requirements, from outside.

    For example: irsemu conform irs --target fpga-sim
    """
    from irsemu.conformance import cases as runner
    from irsemu.conformance import suites

    if node != "irs" and (rtl or long or session is not None or seed is not None):
        raise InputError("--rtl, --seed, --long and --session are for a board: irsemu conform irs")
    if timeout is not None and not 0 < timeout <= 3600:
        raise InputError(f"--timeout must be above 0 and at most 3600, not {timeout}")
    address, choice = target or _TARGETS[node], None
    if node == "irs" and (rtl or not is_address(address)):
        choice = BoardChoice(target or SIMULATED, rtl, timeout)
    has_line = list_cases or (choice is not None and choice.has_serial_line)
    selected = _selected(node, cases or [], session, has_line)
    if list_cases:
        for case in selected:
            c.stdout.print(f"{case.requirement:4}{case.name:26}{case.statement}")
        return
    if junit is not None:
        check_file(junit, partial(begins_with, JUNIT))
    # The suite's own servers end sessions on purpose.
    logging.getLogger("irsemu.sessions").setLevel(logging.ERROR)
    settings = runner.Settings(timeout or (30 if node == "bs" else 5), seed or 0, long, session)
    if choice is None:
        testing = suites.conform(node, address, selected, settings, tls, board, _announce)
    else:
        # The hardware's own time-out ends first, and so gives the cause.
        settings = replace(settings, timeout_s=timeout + 1.5) if timeout else settings
        testing = suites.conform_hardware(choice, selected, settings)
    options = as_flags({"target": target, "rtl": rtl, "timeout": timeout}) + tls_flags(tls)
    with closing(testing):
        verdicts = list(_printed(testing, options, fail_fast))
    if junit is not None:
        write_file(junit, runner.junit(node, verdicts))
    raise Exit(0 if _summarise(verdicts, node == "irs" and session is None) else 1)


def _announce(address: str) -> None:
    print(f"listening on {address}", flush=True)


def _selected(
    node: Any, names: list[str], session: str | None, has_line: bool
) -> list["Case[Any]"]:
    from irsemu.conformance.cases import Suite
    from irsemu.conformance.random_cases import RANDOM
    from irsemu.conformance.random_sessions import SessionPlan
    from irsemu.conformance.suites import SERIAL, SUITES

    if node != "irs":
        return SUITES[node].select(names)
    if session is not None:
        if names:
            raise InputError("--session is a case of its own, so leave out --case")
        SessionPlan.parse(session)
        names = [RANDOM]
    selected = Suite[Any]([*SUITES[node].cases, *SERIAL.cases]).select(names)
    if has_line:
        return selected
    if names and (on_line := [case for case in selected if case in SERIAL.cases]):
        raise InputError(
            f"--case {on_line[0].requirement} tests a serial line: give --target {SIMULATED}, "
            "a serial device or URL, or --rtl"
        )
    return [case for case in selected if case not in SERIAL.cases]


def _printed(
    verdicts: Iterator["Verdict"], options: list[str], fail_fast: bool
) -> Iterator["Verdict"]:
    """Print each verdict as it comes. `options` lead to the same target."""
    last_detail = None
    for verdict in verdicts:
        case = verdict.case
        if verdict.session:
            command = shlex.join(
                ["irsemu", "conform", "irs", *options, "--session", verdict.session]
            )
            repeat = (
                f"repeat:   {command}\nIf that passes on a board that has just started, an "
                f"earlier session left the fault behind. Then use --case {case.requirement}."
            )
            verdict = replace(verdict, detail=f"{verdict.detail}\n{repeat}")
        c.stdout.print(f"{verdict.outcome}  {case.requirement:4}{case.name}")
        if verdict.outcome != "pass" and verdict.detail != last_detail:
            c.stdout.print(indent(f"{case.statement}\n{verdict.detail}", " " * 10))
        last_detail = verdict.detail
        yield verdict
        if fail_fast and verdict.outcome == "FAIL":
            return


def _summarise(verdicts: Sequence["Verdict"], has_outputs: bool) -> bool:
    """Print the counts, and return whether the node has passed."""
    from irsemu.conformance.surface_cases import OUTPUTS

    outcomes = {v.case.requirement: v.outcome for v in verdicts}
    if has_outputs and outcomes.get(OUTPUTS, "skip") == "skip":
        cause = "the board offers no read-back" if OUTPUTS in outcomes else f"{OUTPUTS} was not run"
        c.stdout.print(f"The outputs were not checked, only the board's answers: {cause}.")
    passed, failed, skipped = (
        sum(verdict.outcome == outcome for verdict in verdicts)
        for outcome in ("pass", "FAIL", "skip")
    )
    c.stdout.print(f"{passed} passed, {failed} failed, {skipped} skipped")
    return passed > 0 and not failed
