"""`irsemu conform`."""

import logging
from functools import partial
from pathlib import Path
from textwrap import indent
from typing import Annotated, Literal

from typer import Argument, Exit, Option

from irs_link.errors import InputError
from irs_link.storage import write_file
from irsemu.commands import common as c
from irsemu.results.unrecorded import JUNIT, begins_with, check_file

_TARGETS = {"irs": "127.0.0.1:50051", "channel": "127.0.0.1:50052", "bs": "127.0.0.1:50052"}


def conform(
    node: Annotated[Literal["irs", "channel", "bs"], Argument(help="The kind of node.")],
    target: Annotated[
        str | None,
        Option(
            metavar="HOST:PORT",
            help="The server to test; for a BS, where the suite listens. Default: as for serve.",
        ),
    ] = None,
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
    tls_cert: c.TlsCert = None,
    tls_key: c.TlsKey = None,
    tls_ca: c.TlsCa = None,
) -> None:
    """Test a node against the protocol's requirements, over gRPC alone."""
    from irsemu.conformance import cases as runner
    from irsemu.conformance import suites

    selected = suites.SUITES[node].select(cases or [])
    if list_cases:
        for case in selected:
            c.stdout.print(f"{case.requirement:4}{case.name:26}{case.statement}")
        return
    if timeout is not None and not 0 < timeout <= 3600:
        raise InputError(f"--timeout must be above 0 and at most 3600, not {timeout}")
    if junit is not None:
        check_file(junit, partial(begins_with, JUNIT))
    # The suite's own servers end sessions on purpose.
    logging.getLogger("irsemu.sessions").setLevel(logging.ERROR)
    verdicts: list[runner.Verdict] = []
    for verdict in suites.conform(
        node,
        target or _TARGETS[node],
        selected,
        timeout or (30 if node == "bs" else 5),
        c.tls_of(tls_cert, tls_key, tls_ca),
        board,
        lambda address: print(f"listening on {address}", flush=True),
    ):
        case, repeated = verdict.case, bool(verdicts) and verdicts[-1].detail == verdict.detail
        c.stdout.print(f"{verdict.outcome}  {case.requirement:4}{case.name}")
        if verdict.outcome != "pass" and not repeated:
            c.stdout.print(indent(f"{case.statement}\n{verdict.detail}", " " * 10))
        verdicts.append(verdict)
    if junit is not None:
        write_file(junit, runner.junit(node, verdicts))
    passed, failed, skipped = (
        sum(verdict.outcome == outcome for verdict in verdicts)
        for outcome in ("pass", "FAIL", "skip")
    )
    c.stdout.print(f"{passed} passed, {failed} failed, {skipped} skipped")
    raise Exit(1 if failed or not passed else 0)
