import gc
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path

import psutil
import pytest
from hypothesis import settings
from zygote import zygote

from irs_node.fpga.compiler import missing_tools

settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")

# A report takes longer than most tests' runs. Those that want one ask for it.
os.environ["IRSEMU_REPORT"] = "0"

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


def pytest_collection_finish():
    # No later collection of garbage need look through torch and the rest.
    gc.freeze()


def slow(*values):
    """Return a test's parameters for `make test-all` alone."""
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]


def wait_for(condition, timeout_s=120):
    """Return the condition's value once it is true."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


def gone(processes):
    def ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(ended, processes))


class Forked:
    """A child of the zygote. `stdout` and `stderr` are what it has printed so far."""

    def __init__(self, words, folder, prelude):
        self._scratch, self.returncode = Path(tempfile.mkdtemp()), None
        (out := self._scratch / "out").touch()
        (err := self._scratch / "err").touch()
        self.pid = zygote().fork(words, folder, out, err, prelude)

    stdout = property(lambda self: (self._scratch / "out").read_text())
    stderr = property(lambda self: (self._scratch / "err").read_text())

    @property
    def address(self):
        return wait_for(lambda: self.stdout.endswith("\n") and self.stdout.split()[-1], 60)

    def poll(self):
        if self.returncode is None:
            self.returncode = zygote().poll(self.pid)
        return self.returncode

    def wait(self, timeout_s=120):
        wait_for(lambda: self.poll() is not None, timeout_s)
        return self.returncode

    def send(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def kill(self, number=signal.SIGKILL):
        self.send(number)
        return self.wait()

    def close(self):
        self.kill()
        shutil.rmtree(self._scratch)


class Cli:
    """The real command, in a folder of its own. With `forks`, most runs come from the zygote."""

    def __init__(self, folder, forks=sys.platform == "linux"):
        self.folder, self._forks = folder, forks
        self._started, self._forked = [], []

    def fork(self, *words, prelude=""):
        self._forked.append(process := Forked(words, self.folder, prelude))
        return process

    def __call__(self, *words, status=0, **options):
        if self._forks and not options:
            (done := self.fork(*words)).wait(600)
        else:
            command = [*IRSEMU, *map(str, words)]
            done = subprocess.run(
                command, cwd=self.folder, capture_output=True, text=True, timeout=600, **options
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
        for process in self._forked:
            process.close()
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
    from irsemu.stack.children import child

    with child("irs") as board, child("channel", f"--irs={board}") as channel:
        yield board, channel


@pytest.fixture
def stored(tmp_path):
    """A copy of what version 0.1.0 wrote."""
    return Path(shutil.copytree(Path(__file__).with_name("released") / "v1", tmp_path / "stored"))


@pytest.fixture
def browser():
    """A headless Chromium or Chrome. It is started for each test, since it runs an event loop."""
    from playwright.sync_api import sync_playwright

    names = ("chromium", "chromium-browser", "google-chrome")
    path = os.environ.get("IRSEMU_BROWSER") or next(filter(None, map(shutil.which, names)), None)
    if path is None:
        pytest.skip("no Chromium or Chrome is on PATH or in IRSEMU_BROWSER")
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic", "--no-proxy-server"]
        yield (started := playwright.chromium.launch(executable_path=path, args=flags))
        started.close()
