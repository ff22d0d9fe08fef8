"""Run irsemu on the oldest Python and the lowest dependencies that pyproject.toml allows."""

import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).resolve().parent.parent
# Prints the help of every command and group, as the installed typer finds them.
EVERY_HELP = """
from typer.main import get_command
from irsemu.cli import app

def show(command, words):
    assert app([*words, "--help"], standalone_mode=False) == 0, words
    for name, child in getattr(command, "commands", {}).items():
        show(child, [*words, name])

show(get_command(app), [])
"""
JOBS = [
    "compare --episodes 10 -M 2",
    "run --scheme track --episodes 4 --no-report --out run",
    "report run",
    "run downlink --scheme estimate --episodes 2 --blocks 2 --out users",
    "export one-bit --episodes 1 --blocks 2",
    "run --channel-model channels.npz --set radio.tx_power_dbm=10 --out own",
    "run wideband --scheme estimate --episodes 2 --blocks 2 --no-report --out wide",
    "train --scheme static --episodes 10 --out static",
    "sweep study.toml --out sweep",
    "report sweep",
]
STUDY = """
schemes = ["rvq", "mdpic"]
sizes = [1, 2]
episodes = 4
"""


def floor(requirement: str) -> str:
    """Return the lowest version that a requirement allows."""
    for clause in Requirement(requirement).specifier:
        if clause.operator == ">=":
            return clause.version
    sys.exit(f"{requirement} has no floor: give it one with >=")


def main() -> None:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    # Exact pins, because a resolver asked for the lowest would pass over a floor that conflicts.
    pins = [f"{Requirement(text).name}=={floor(text)}" for text in project["dependencies"]]
    with tempfile.TemporaryDirectory() as scratch:

        def run(title: str, *command: str | Path) -> None:
            print(f"== {title}", flush=True)
            done = subprocess.run(command, cwd=scratch, capture_output=True, text=True)
            if done.returncode or "Traceback" in done.stderr:
                sys.exit(f"{done.stdout}{done.stderr}failed on the lowest versions: {title}")

        uv, programs = [sys.executable, "-m", "uv"], Path(scratch, "env", "bin")
        python = floor(f"python{project['requires-python']}")
        run(f"Python {python}", *uv, "venv", "--python", python, "env")
        run(" ".join(pins), *uv, "pip", "install", "--python", "env", ROOT, *pins)
        run("every --help", programs / "python", "-c", EVERY_HELP)
        Path(scratch, "study.toml").write_text(STUDY)
        for job in JOBS:
            run(f"irsemu {job}", programs / "irsemu", *job.split())


if __name__ == "__main__":
    main()
