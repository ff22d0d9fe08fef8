import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import settings

from irs_node.fpga.simulator import missing_tools

settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")

IRSEMU = [sys.executable, "-m", "irsemu"]
needs_torch = pytest.mark.skipif(not find_spec("torch"), reason="torch has no wheel here")
needs_simulator = pytest.mark.skipif(bool(missing_tools()), reason=missing_tools() or "")
collect_ignore = [] if find_spec("torch") else ["training/test_training.py"]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"no test may skip in CI: {report.longrepr}"
    return report


def wait_for(condition, timeout_s=120):
    """Return the condition's value once it is true."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


class Cli:
    """The real command, in a folder of its own."""

    def __init__(self, folder):
        self.folder = folder
        self._started = []

    def __call__(self, *words, status=0, **options):
        done = subprocess.run(
            [*IRSEMU, *map(str, words)],
            cwd=self.folder,
            capture_output=True,
            text=True,
            timeout=240,
            **options,
        )
        assert "Traceback" not in done.stderr, done.stderr
        assert done.returncode == status, done.stdout + done.stderr
        return done

    def json(self, *words, **options):
        return json.loads(self(*words, "--json", **options).stdout)

    def start(self, *words, command=IRSEMU):
        process = subprocess.Popen(
            [*command, *map(str, words)],
            cwd=self.folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        self._started.append(process)
        return process

    def serve(self, node, *words, listen="127.0.0.1:0"):
        """Start a server, and return its process with its `address` set."""
        return self.listening(self.start("serve", node, "--listen", listen, *words))

    def listening(self, process):
        line = process.stdout.readline()
        assert line.startswith("listening on "), line + process.stderr.read()
        process.address = line.split()[-1]
        return process

    def close(self):
        for process in self._started:
            process.kill()
            process.wait()
            process.stdout.close()
            process.stderr.close()


@pytest.fixture
def cli(tmp_path):
    with ExitStack() as stack:
        stack.callback((command := Cli(tmp_path)).close)
        yield command


@pytest.fixture(scope="session")
def servers(tmp_path_factory):
    """A board, and a channel that leads to it, as real processes: (board, channel)."""
    from irsemu.stack.nodes import child

    with child("irs") as board, child("channel", f"--irs={board}") as channel:
        yield board, channel


@pytest.fixture
def stored(tmp_path):
    """A copy of what version 0.1.0 wrote."""
    return Path(shutil.copytree(Path(__file__).with_name("released") / "v1", tmp_path / "stored"))
