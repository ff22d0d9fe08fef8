"""Follow each tutorial in an empty folder, with the irsemu of the Python that runs this.

A block after "Save this as `NAME`:" is written to that file, and an `sh` block is run. Each line
of a `text` block must be among what the commands before it printed, apart from spacing.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

TUTORIALS = Path(__file__).resolve().parent.parent / "docs/tutorials"
BLOCK = re.compile(r"(?:[Ss]ave this as `(\S+)`:\s+)?```(\w+)\n(.*?)```", re.S)


def follow(page: Path, folder: Path) -> None:
    path = os.pathsep.join((str(Path(sys.executable).parent), os.environ["PATH"]))
    environment, printed = os.environ | {"PATH": path, "COLUMNS": "110"}, ""
    for name, language, text in BLOCK.findall(page.read_text("utf-8")):
        if name:
            (folder / name).write_text(text, "utf-8")
        elif language == "sh":
            done = subprocess.run(
                ["bash", "-ec", text], cwd=folder, env=environment, capture_output=True, text=True
            )
            printed = done.stdout + done.stderr
            if done.returncode:
                sys.exit(f"{page.name}: this failed:\n{text}\n{printed}")
        elif language == "text":
            for line in text.splitlines():
                if " ".join(line.split()) not in " ".join(printed.split()):
                    sys.exit(f"{page.name} shows\n{line}\nbut the commands printed\n{printed}")


if __name__ == "__main__":
    for page in [*map(Path, sys.argv[1:])] or sorted(TUTORIALS.glob("*.md")):
        with tempfile.TemporaryDirectory() as scratch:
            follow(page, Path(scratch))
        print(f"followed {page.name}")
