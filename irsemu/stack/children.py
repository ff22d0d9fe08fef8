"""A node as a child process, which cannot outlive this one."""

import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import cached_property

from irs_link.errors import InputError, RunError
from irs_link.rpc.network import LONGEST_KEEPALIVE_S
from irs_link.waiting import Countdown, awaiting

_START_S = 300


class Child:
    """`irsemu serve` on a free loopback port. `grace_s` is how long it may take to end.

    The child ends when its standard input closes, so even after kill -9 of this process. It has a
    process group of its own: Ctrl-C passes it by, and if it is stopped when this process dies, the
    system wakes it with a hang-up.
    """

    def __init__(self, node: str, *options: str, grace_s: float = 1.0) -> None:
        self._node, self._grace_s = node, grace_s
        command = [sys.executable, "-P", "-m", "irsemu", "serve", node, "--listen=127.0.0.1:0"]
        self._process = subprocess.Popen(
            [*command, "--supervised", f"--keepalive={LONGEST_KEEPALIVE_S}", *options],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            # Its options say all that it has.
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "IRSEMU_CHANNEL_MODEL": ""},
            process_group=0 if os.name == "posix" else None,
        )

    @cached_property
    def address(self) -> str:
        """Where it listens, once it does."""
        assert self._process.stdout is not None
        timer = threading.Timer(_START_S, self._process.kill)
        timer.daemon = True
        timer.start()
        word, _, rest = self._process.stdout.readline().strip().partition(" ")
        timer.cancel()
        if word != "listening":
            kind = InputError if word == "refused" else RunError
            raise kind(rest or f"the {self._node} node did not start")
        return rest.rpartition(" ")[2]

    def close(self) -> None:
        process = self._process
        assert process.stdin is not None
        assert process.stdout is not None
        process.stdin.close()
        countdown = Countdown(self._grace_s if "address" in vars(self) else 0)
        with awaiting(f"for the {self._node} node to put its hardware to rest", 3.0):
            while process.poll() is None and (pause_s := countdown.next_pause_s()):
                with suppress(subprocess.TimeoutExpired):
                    process.wait(pause_s)
        process.kill()
        has_ended_in_order = process.wait() == 0
        with process.stdout:
            word, _, rest = (process.stdout.readline() if has_ended_in_order else "").partition(" ")
        if word == "failed" and sys.exception() is None:
            raise RunError(rest.strip())


@contextmanager
def child(node: str, *options: str) -> Iterator[str]:
    """Run a child, and yield its address."""
    with closing(Child(node, *options)) as started:
        yield started.address
