"""What the benchmarks share. Run them on an idle machine."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

import irsemu

ROOT = Path(__file__).resolve().parent.parent
RELEASE = "c1e7e90"


@contextmanager
def released(commit: str = RELEASE) -> Iterator[Path]:
    """Yield a folder with a release's source, from git."""
    with tempfile.TemporaryDirectory() as folder:
        source = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=source, check=True)
        yield Path(folder)


def command(source: Path, *words: object) -> str:
    """Run the irsemu command of the source in this folder, and return what it printed."""
    return subprocess.check_output(
        [sys.executable, "-m", "irsemu", *map(str, words)],
        cwd=source,
        env=os.environ | {"PYTHONPATH": str(source)},
        stderr=subprocess.DEVNULL,
        text=True,
    )


def medians(work: Mapping[str, Callable[[], float]], repeats: int = 3) -> dict[str, float]:
    """Measure in turns, so that a change in the machine's speed touches all alike."""
    rounds = [{name: measure() for name, measure in work.items()} for _ in range(repeats)]
    return {name: statistics.median(row[name] for row in rounds) for name in work}


def block_ms(**options: Any) -> float:
    """Return the real time of one block of one episode, through three processes."""
    result = irsemu.run(**options)
    return 1000 * result.wall_s / result.blocks


def watched(*words: object, period_s: float = 0.05) -> tuple[str, dict[str, list[float]]]:
    """Run the irsemu command. Returns its JSON, and each node's resident MB over time."""
    with tempfile.TemporaryDirectory() as out, tempfile.TemporaryFile("w+") as printed:
        line = [sys.executable, "-m", "irsemu", *map(str, words), "--json", "--out", out]
        process = psutil.Popen(line, stdout=printed, stderr=subprocess.DEVNULL)
        memory_mb: dict[str, list[float]] = {"bs": [], "channel": [], "irs": []}
        while process.poll() is None:
            with suppress(psutil.Error):
                memory_mb["bs"].append(process.memory_info().rss / 1e6)
                for child in process.children():
                    if "serve" in (line := child.cmdline()):
                        memory_mb[line[line.index("serve") + 1]].append(
                            child.memory_info().rss / 1e6
                        )
            time.sleep(period_s)
        if process.returncode:
            raise SystemExit(f"{words} exited with {process.returncode}")
        printed.seek(0)
        return printed.read(), memory_mb
