"""Bringing up the channel and the board, in this process or in others."""

import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Literal

from threadpoolctl import threadpool_limits

from channel_node.core import open_channel
from irs_link.errors import InputError, ProtocolError, Refusal, RunError
from irs_link.protocol.endpoint import ChannelEndpoint
from irs_link.rpc.client import RemoteChannel
from irs_link.rpc.network import Tls, split_address
from irs_link.rpc.trace import TraceFile
from irs_node.core import BoardCore
from irs_node.software import SoftwareBoard
from irsemu.stack.boards import is_fpga

Transport = Literal["grpc", "inproc"]
Connect = Callable[[], ChannelEndpoint]

_START_S = 300
# The refusals of a set-up that is too much for the nodes, where another may not be.
UNFIT = (Refusal.SETUP, Refusal.OVERHEAD, Refusal.LIMIT)
_BAD_INPUT = (*UNFIT, Refusal.BOARD_ADDRESS)


@dataclass(frozen=True)
class Nodes:
    """Where the other two nodes are. Those without an address are started, and stopped again."""

    transport: Transport = "grpc"
    irs: str | None = None
    channel: str | None = None
    tls: Tls | None = None
    trace: Path | None = None

    def __post_init__(self) -> None:
        if self.transport not in ("grpc", "inproc"):
            raise InputError(f"transport must be grpc or inproc, not {self.transport!r}")
        if self.transport == "inproc" and (self.irs or self.channel):
            raise InputError("--irs and --channel need --transport grpc")
        for address in filter(None, (self._served_board, self.channel)):
            split_address(address)

    @property
    def _served_board(self) -> str | None:
        """The board's address, if it is a server that someone else runs."""
        return None if self.irs is None or is_fpga(self.irs) else self.irs

    def _board(self, stack: ExitStack) -> str:
        board = f"--board={self.irs or 'software'}"
        return self._served_board or stack.enter_context(child("irs", board))

    @contextmanager
    def running(self, block_s: float = 0.0) -> Iterator[Connect]:
        """Yield a way to open sessions. `block_s` is how long a wall clock makes a block."""
        with ExitStack() as stack:
            # The products are small. More threads would only spin on the other nodes' cores.
            stack.enter_context(threadpool_limits(1, "blas"))
            trace = None
            # A channel that is started here writes the trace itself, since it sees both hops.
            if self.trace and (self.channel or self.transport == "inproc"):
                trace = stack.enter_context(closing(TraceFile(self.trace)))
            try:
                if self.transport == "inproc":
                    yield lambda: open_channel(BoardCore(SoftwareBoard()), trace)
                elif trace is None:
                    yield partial(self._reach_channel(stack).session, block_s)
                else:
                    remote = self._reach_channel(stack)
                    yield lambda: trace.session().tap(remote.session(block_s), "bs", "channel")
            except ProtocolError as error:
                if error.refusal in _BAD_INPUT:
                    raise InputError(str(error)) from None
                raise

    def _reach_channel(self, stack: ExitStack) -> RemoteChannel:
        if self.channel is None:
            board = self._board(stack)
            options = [f"--irs={board}", *([f"--trace={self.trace}"] if self.trace else [])]
            if self.tls and self._served_board:
                options += [f"--tls-{name}={path}" for name, path in vars(self.tls).items()]
                options += ["--tls-on=irs"]
            address = stack.enter_context(child("channel", *options))
            return stack.enter_context(closing(RemoteChannel(address)))
        remote = stack.enter_context(closing(RemoteChannel(self.channel, self.tls)))
        if not remote.describe().has_board:
            remote.board = self._board(stack)
        elif self.irs:
            raise InputError(f"{remote.name} has a board of its own, so leave out --irs")
        remote.slow_setup = f"for {remote.name} to reach its IRS board"
        return remote


@contextmanager
def child(node: str, *options: str) -> Iterator[str]:
    """Run `irsemu serve` on a free loopback port, and yield its address.

    The child ends when its standard input closes, so it cannot outlive this process even after
    kill -9. It has a process group of its own: Ctrl-C passes it by, and if it is stopped when
    this process dies, the system wakes it with a hang-up.
    """
    command = [sys.executable, "-P", "-m", "irsemu", "serve", node, "--listen=127.0.0.1:0"]
    process = subprocess.Popen(
        [*command, "--supervised", *options],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        process_group=0 if os.name == "posix" else None,
    )
    assert process.stdin is not None
    assert process.stdout is not None
    try:
        timer = threading.Timer(_START_S, process.kill)
        timer.daemon = True
        timer.start()
        word, _, rest = process.stdout.readline().strip().partition(" ")
        timer.cancel()
        if word != "listening":
            kind = InputError if word == "refused" else RunError
            raise kind(rest or f"the {node} node did not start")
        yield rest.rpartition(" ")[2]
    finally:
        process.stdin.close()
        try:
            process.wait(1.0)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
        process.stdout.close()
