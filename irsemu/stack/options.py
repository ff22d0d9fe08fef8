"""The public keywords that say where the nodes are. `Nodes` has their defaults."""

import inspect
from collections.abc import Callable
from functools import wraps
from os import PathLike
from typing import ParamSpec, TypedDict, TypeVar

from irs_link.rpc.network import Tls
from irsemu.inputs.own_channel import ModelChoice
from irsemu.stack.nodes import BoardSource, InstrumentChoice, Nodes, Transport

P = ParamSpec("P")
R = TypeVar("R")


class NodeOptions(TypedDict, total=False):
    """Keywords of `run`, `compare` and `train`. Any may be left out.

    Attributes:
        transport: "grpc", the default, for three processes, or "inproc" for one. The numbers
            are the same.
        irs: The board: HOST:PORT, "fpga-sim", a serial device or URL, or a Driver's class or
            "file.py:Class". By default a software board is started.
        channel: The HOST:PORT of a channel's server. By default one is started.
        instrument: An Instrument's class or "file.py:Class", which then measures the channel, or
            a table of measured patterns to replay.
        channel_model: Your own channel: a .npz or .mat file of matrices, with any options after
            its name, or a ChannelModel's class or "file.py:Class".
        average: How many of an instrument's readings are averaged into one, 1 by default.
        rtl: A folder of your own Verilog, to simulate as the board.
        timeout: The seconds that a driver or a serial line may take to answer, 3.5 by default.
        wait: The seconds to wait for a node that is late or lost.
        tls: Certificates for the hop to `channel`, or else to `irs`.
    """

    transport: Transport
    irs: BoardSource
    channel: str | None
    instrument: InstrumentChoice
    channel_model: ModelChoice
    average: int
    rtl: str | PathLike[str] | None
    timeout: float | None
    wait: float
    tls: Tls | None


def taking_node_options(function: Callable[P, R]) -> Callable[P, R]:
    """Spell out a function's `**node_options` in its signature and its help, and take no others."""
    signature, fields = inspect.signature(function), inspect.signature(Nodes).parameters
    *own, _ = signature.parameters.values()
    signature = signature.replace(
        parameters=[*own, *map(fields.__getitem__, NodeOptions.__annotations__)]
    )

    @wraps(function)
    def checked(*arguments: P.args, **keywords: P.kwargs) -> R:
        signature.bind(*arguments, **keywords)
        return function(*arguments, **keywords)

    described = (inspect.getdoc(NodeOptions) or "").partition("Attributes:")[2]
    text = inspect.getdoc(function) or ""
    checked.__doc__ = text.replace("\n    **node_options: The nodes' keywords.", described)
    vars(checked)["__signature__"] = signature
    return checked
