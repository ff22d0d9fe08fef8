"""The `irsemu` command. Exit status: 0 success, 1 a failed run, 2 bad input."""

import gc
import logging
import os
import sys
from collections.abc import Callable
from contextlib import closing, nullcontext, suppress
from functools import wraps
from typing import Annotated

import typer

from irs_link import __version__
from irs_link.errors import InputError, IrsemuError
from irs_link.rpc.client import RemoteChannel, knock
from irs_link.stopping import stopping_in_order
from irsemu.commands import (
    apply,
    cell,
    conform,
    export,
    init,
    live,
    run,
    score,
    serve,
    study,
    train,
)
from irsemu.commands.common import only_json
from irsemu.commands.mistakes import better_command
from irsemu.commands.parsing import Command, Group, with_groups
from irsemu.commands.splitting import split_arguments
from irsemu.inputs.used import noting_inputs

app = typer.Typer(
    cls=Group,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _command(function: Callable[..., None]) -> Callable[..., None]:
    """Say what a command kept when it is stopped, which Typer would pass over in silence."""

    @wraps(function)
    def command(**options: object) -> None:
        try:
            with only_json() if options.get("json") else nullcontext():
                function(**options)
        except InputError:
            if advice := better_command(function.__name__, options):
                raise InputError(advice) from None
            raise
        except KeyboardInterrupt as stop:
            kept = getattr(stop, "__notes__", ["Nothing was kept."])
            print("irsemu: stopped.", *kept, file=sys.stderr)
            raise typer.Exit(130) from None

    return command


for _function in (
    *(init.init, run.run, run.compare, score.score, live.live, train.train, study.sweep),
    *(study.report, export.export, apply.apply, conform.conform),
):
    app.command(cls=Command)(_command(with_groups(_function)))
for _name, _group in (("cell", cell.app), ("serve", serve.app)):
    for _member in _group.registered_commands:
        assert _member.callback is not None
        _member.cls, _member.callback = Command, with_groups(_member.callback)
    app.add_typer(_group, name=_name, cls=Group)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"irsemu {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Emulate a radio link helped by a reflecting surface (IRS, or RIS) and its slow control link.

    For example: irsemu compare off-specular
    """


def main() -> None:
    # Looking through all that has been imported would only slow the run and its exit.
    gc.freeze()
    logging.basicConfig(format="irsemu: %(message)s")
    # Every gRPC failure is reported in irsemu's own words.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="replace")
    try:
        sys.argv[1:] = split_arguments(sys.argv[1:])
        with stopping_in_order(), noting_inputs():
            app(prog_name="irsemu")
    except IrsemuError as error:
        print(f"irsemu: {error}", *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
    except OSError as error:
        print(f"irsemu: {error.filename or 'error'}: {error.strerror or error}", file=sys.stderr)
        sys.exit(1)
    finally:
        # In a compose stack, the servers must learn that their client has been, even if it failed
        # before it called them.
        if address := os.environ.get("IRSEMU_RELEASE_CHANNEL"):
            with suppress(InputError), closing(RemoteChannel(address)) as remote:
                knock(remote, 10.0)
