"""`irsemu live`."""

import logging
from contextlib import closing, suppress
from pathlib import Path
from typing import Annotated

from typer import Option

from irs_link.errors import InputError, RunError
from irs_link.rpc.network import is_loopback, split_address
from irsemu.commands import common as c
from irsemu.inputs.scenario import parse_overrides
from irsemu.live.privacy import Censor
from irsemu.live.replay import Replay
from irsemu.live.running import Running
from irsemu.live.show import Settings, Show
from irsemu.stack.nodes import Nodes
from irsemu.stack.options import NodeOptions


def live(
    scenario: c.ScenarioFile = None,
    listen: Annotated[
        str, Option(metavar="HOST:PORT", help="Where to serve the page. Port 0 takes a free one.")
    ] = "127.0.0.1:8080",
    scheme: Annotated[
        str | None,
        Option(help="The first to run, or your own module:Class. Default: mdpic, or ra."),
    ] = None,
    options: c.SchemeOptions = None,
    size: Annotated[int | None, Option("-M", "--size", help="Codewords at first.")] = None,
    seed: Annotated[int, Option(min=0, max=2**32 - 1, help="As for a run.")] = 0,
    settings: c.Settings = None,
    policy: Annotated[Path | None, Option(help="A policy for --scheme.")] = None,
    block_seconds: Annotated[
        float, Option(min=0.02, max=600, help="How long a block lasts in real time.")
    ] = 2.0,
    trace: Annotated[
        Path | None, Option(metavar="FILE", help="Replay a run's trace, and start no node.")
    ] = None,
    nodes: NodeOptions = c.LIVE_NODES,
    trusted_network: c.TrustedNetwork = False,
    _: None = c.TRACEBACK,
) -> None:
    """Watch the link work, in a browser. Ctrl-C ends it.

    For example: irsemu live one-bit --scheme greedy
    """
    from irsemu.live.server import PageServer

    split_address(listen)
    if not block_seconds > 0:
        raise InputError("--block-seconds should be a number")
    source: Replay | Running
    board = nodes["irs"], nodes["rtl"]
    if trace is not None:
        if any((scenario, scheme, options, size, seed, settings, policy, nodes["channel"], *board)):
            raise InputError("--trace replays what was recorded, so give it no scenario or nodes")
        source, first = Replay(trace), Settings()
    else:
        started = Nodes(**c.with_default_channel(nodes))
        resolved = c.scenario_of(scenario, settings, size)
        parsed = parse_overrides(options or [], "--option")
        source = Running(started, resolved, scheme, parsed, policy, seed, block_seconds)
        first = source.first
    show = Show(source, first, block_seconds, Censor([scenario, scheme, policy, trace, *board]))
    with closing(source):
        # A node that is not there yet is for the page to report, where it can be tried again.
        with suppress(RunError):
            source.check()
        with closing(PageServer(show, listen)) as server, suppress(KeyboardInterrupt):
            if not (is_loopback(listen) or trusted_network):
                logging.getLogger("irsemu").warning(
                    "the page has no password: whoever reaches %s can drive the board", listen
                )
            print(f"listening on {server.url}", flush=True)
            show.run()
