"""Options and output that subcommands share."""

import json
import os
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, redirect_stdout
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any, TextIO

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table
from typer import Argument, Option

from irs_link.errors import InputError
from irs_link.rpc.network import Tls
from irs_link.scenario.settings import Scenario
from irsemu.commands.parsing import group
from irsemu.inputs.classes import TRACEBACK_VARIABLE
from irsemu.inputs.scenario import BUILT_IN, ScenarioSource, load_scenario, parse_overrides
from irsemu.results.folders import fresh_folder
from irsemu.runs.job import OnProgress
from irsemu.stack.nodes import Transport
from irsemu.stack.options import NodeOptions


def _node_option(metavar: str | None, text: str) -> Any:
    return Option(metavar=metavar, help=text, rich_help_panel="Nodes")


ScenarioFile = Annotated[
    Path | None,
    Argument(
        metavar="[SCENARIO]", help=f"A TOML file, or one of {', '.join(BUILT_IN)}. Default: paper."
    ),
]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Override a scenario key.")
]
SchemeOptions = Annotated[
    list[str] | None, Option("--option", metavar="KEY=VALUE", help="Set an option of the scheme.")
]
CodebookFile = Annotated[
    Path | None, Option(metavar="FILE", help="Run a fixed codebook: a row for each codeword.")
]
Episodes = Annotated[
    int | None, Option(help="Independent episodes. Default: 500, or 1 with an instrument.")
]
Blocks = Annotated[int | None, Option(help="Coherence blocks in each episode. Default: 30.")]
Seed = Annotated[int | None, Option(help="Runs with one seed meet the same channels. Default: 0.")]
Resume = Annotated[bool, Option("--resume", help="Go on with what was stopped in --out.")]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="The result folder. Default: a new one in results/.")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the result in --out.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object instead of a table.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="A Dask scheduler. Default: local cores.")
]
Workers = Annotated[int | None, Option(help="Local processes. Default: one a core.")]
Trace = Annotated[
    Path | None, Option(metavar="FILE", help="Record every message in a new JSON Lines file.")
]
Irs = Annotated[
    str | None,
    _node_option(
        "BOARD",
        "HOST:PORT, fpga-sim, a serial device or URL, or a driver's file.py:Class. "
        "Default: start a software board.",
    ),
]
ChannelAddress = Annotated[
    str | None, _node_option("HOST:PORT", "The channel. Default: $IRSEMU_CHANNEL, or start one.")
]
InstrumentClass = Annotated[
    str | None,
    _node_option(
        "FILE.py:CLASS", "Measure the channel with this irsemu.Instrument, or replay a TABLE.csv."
    ),
]
OwnModel = Annotated[
    str | None,
    Option(
        metavar="FILE|FILE.py:CLASS",
        envvar="IRSEMU_CHANNEL_MODEL",
        help="Your own channel: matrices in a .npz or .mat file, or an irsemu.ChannelModel.",
    ),
]
Rtl = Annotated[Path | None, _node_option("DIR", "Simulate your own Verilog as fpga-sim.")]
Timeout = Annotated[
    float | None,
    _node_option("SECONDS", "How long a driver or a serial line may take to answer. Default: 3.5."),
]
Wait = Annotated[float, _node_option("SECONDS", "Wait this long for a node that is late or lost.")]
TrustedNetwork = Annotated[
    bool,
    Option(
        "--trusted-network",
        help="Only trusted hosts can reach --listen, so do not warn.",
        rich_help_panel="TLS",
    ),
]
Report = Annotated[
    bool, Option(envvar="IRSEMU_REPORT", help="Write report.html, results.csv and figures/.")
]

_WHOLE_NAME = 12
_json_stream: ContextVar[TextIO] = ContextVar("json_stream")
# Markup is off, so that a name such as [red] is printed as it is.
stdout = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
stderr = Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


def _tls(
    tls_cert: Annotated[
        Path | None, Option(help="This node's certificate.", rich_help_panel="TLS")
    ] = None,
    tls_key: Annotated[Path | None, Option(help="Its private key.", rich_help_panel="TLS")] = None,
    tls_ca: Annotated[
        Path | None, Option(help="The authority of its peers.", rich_help_panel="TLS")
    ] = None,
) -> Tls | None:
    if tls_cert and tls_key and tls_ca:
        return Tls(tls_cert, tls_key, tls_ca)
    if tls_cert or tls_key or tls_ca:
        raise InputError("TLS needs all of --tls-cert, --tls-key and --tls-ca")
    return None


TLS = group(_tls)


def _traceback(
    traceback: Annotated[
        bool, Option("--traceback", help="Print the whole of an error in your own code.")
    ] = False,
) -> None:
    # The variable reaches the other nodes and a study's workers too.
    if traceback:
        os.environ[TRACEBACK_VARIABLE] = "1"


TRACEBACK = group(_traceback)


def _nodes(
    transport: Annotated[Transport, _node_option(None, "Three processes, or one.")] = "grpc",
    irs: Irs = None,
    channel: ChannelAddress = None,
    instrument: InstrumentClass = None,
    channel_model: OwnModel = None,
    average: Annotated[int, _node_option("N", "Make each reading the mean of so many.")] = 1,
    rtl: Rtl = None,
    timeout: Timeout = None,
    wait: Wait = 0.0,
    tls: Tls | None = TLS,
) -> NodeOptions:
    return NodeOptions(
        transport=transport,
        irs=irs,
        channel=channel,
        instrument=instrument,
        channel_model=channel_model,
        average=average,
        rtl=rtl,
        timeout=timeout,
        wait=wait,
        tls=tls,
    )


NODES = group(_nodes)
LIVE_NODES = group(_nodes, without=("transport", "instrument", "channel_model", "average", "wait"))


def with_default_channel(nodes: NodeOptions) -> NodeOptions:
    """Without --channel, take the environment's, which is how a container finds its own."""
    if nodes["channel"] or nodes["transport"] != "grpc":
        return nodes
    return {**nodes, "channel": os.environ.get("IRSEMU_CHANNEL") or None}


def scenario_of(path: Path | None, settings: list[str] | None, size: int | None = None) -> Scenario:
    overrides = parse_overrides(settings or [])
    return load_scenario(path, overrides if size is None else overrides | {"codebook.size": size})


def scenario_source(path: Path | None, settings: list[str] | None) -> ScenarioSource:
    """Return a scenario unread, so that a file of matrices may yet fill it in."""
    return {"scenario": path} | parse_overrides(settings or []) if path or settings else None


def result_folder(out: Path | None, label: str) -> AbstractContextManager[Path]:
    """Yield `out`, or a new folder that is removed again if nothing was written to it."""
    return fresh_folder(label) if out is None else nullcontext(out)


class Bars:
    """Progress on stderr: bars on a terminal, and a line now and then in a log."""

    def __init__(self, unit: str) -> None:
        self._unit = unit
        self._bars = Progress(
            TextColumn("{task.description}", markup=False),
            *(
                BarColumn(),
                MofNCompleteColumn(),
                TextColumn("{task.fields[unit]}"),
                TimeRemainingColumn(),
            ),
            console=stderr,
            transient=True,
            auto_refresh=False,
        )

    def __enter__(self) -> "Bars":
        if stderr.is_terminal:
            self._bars.start()
        return self

    def __exit__(self, *_: object) -> None:
        if stderr.is_terminal:
            self._bars.stop()

    def task(self, label: str, unit: str | None = None) -> OnProgress:
        unit = unit or self._unit
        task = self._bars.add_task(label, total=None, visible=False, unit=unit)
        period_s = 0.2 if stderr.is_terminal else 10.0
        due = time.monotonic() + period_s

        def update(done: int, total: int) -> None:
            nonlocal due
            if done < total and time.monotonic() < due:
                return
            due = time.monotonic() + period_s
            if stderr.is_terminal:
                self._bars.update(task, completed=done, total=total, visible=True, refresh=True)
            else:
                stderr.print(f"{label}: {done}/{total} {unit}")

        return update


@contextmanager
def only_json() -> Iterator[None]:
    """Send all that is printed meanwhile to stderr, a user's own prints too, but for the JSON."""
    _json_stream.set(sys.stdout)
    with redirect_stdout(sys.stderr):
        yield


def print_json(record: dict[str, Any]) -> None:
    print(json.dumps(record), file=_json_stream.get(sys.stdout))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], caption: str = "") -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    texts = [list(map(str, row)) for row in rows]
    widths = []
    for index, name in enumerate(header):
        # A heading folds before a number does.
        widest = max(map(len, [*name.split(), *(row[index] for row in texts)]))
        widths.append(max(widest, min(len(name), 10)) if index else min(widest, _WHOLE_NAME))
        width = widths[-1] if index else None
        table.add_column(name, justify="right" if index else "left", overflow="fold", width=width)
    for row in texts:
        table.add_row(*row)
    # A table runs past the terminal's edge before it breaks a scheme's name.
    table.width = needed if (needed := sum(widths) + 2 * len(widths)) > stdout.width else None
    stdout.print(table, soft_wrap=False, crop=False)
    if caption:
        stdout.print(caption)
