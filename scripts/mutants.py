"""Measure the conformance suite: how many boards with one mechanical fault does it fail?

    python scripts/mutants.py js --count 200
    python scripts/mutants.py verilog --count 80

Each mutant that passes must be explained in survivors.toml, or the status is 1.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from mutations import ROOT, SOURCES, Mutant, mutants

SURVIVORS = Path(__file__).with_name("survivors.toml")
# Some of the Verilog is used only with shift registers, a divided clock or a safe word.
BUILDS = ("fpga-sim", "fpga-sim:STATES=5,SPI_DIVIDER=3,SAFE_WORD=2,SIZE_BITS=3,GROUP_BITS=4")
PASSED, INVALID = "passed", "invalid"


def conform(*options: str | Path) -> str:
    """Return the first case that fails, PASSED, or INVALID for Verilog that does not compile."""
    command = [sys.executable, "-m", "irsemu", "conform", "irs", "--fail-fast", *options]
    done = subprocess.run(command, capture_output=True, text=True)
    if failure := re.search(r"^FAIL +(\w+).*?^ +actual: +([^\n]*)", done.stdout, re.M | re.S):
        return f"failed {failure[1]}: {failure[2][:60]}"
    if "the board on" in done.stderr and done.returncode == 1:
        return "failed: the bridge could not greet it"
    if done.returncode and "Verilator failed" not in done.stderr:
        sys.exit(f"the suite itself failed:\n{done.stdout}{done.stderr}")
    return INVALID if done.returncode else PASSED


def try_js(mutant: Mutant | None, scratch: Path) -> str:
    [original] = SOURCES["js"]
    board = scratch / original.relative_to(ROOT)
    board.parent.mkdir(parents=True)
    board.write_text(mutant.source() if mutant else original.read_text())
    (scratch / "proto").symlink_to(ROOT / "proto")
    board.with_name("node_modules").symlink_to(original.with_name("node_modules"))
    command: list[str | Path] = ["node", board, "127.0.0.1:0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as node:
        assert node.stdout is not None
        try:
            address = node.stdout.readline().decode().rpartition(" ")[2].strip()
            return conform("--target", address) if address else INVALID
        finally:
            node.kill()


def try_verilog(mutant: Mutant | None, scratch: Path) -> str:
    rtl = Path(shutil.copytree(SOURCES["verilog"][0].parent, scratch / "rtl"))
    if mutant is not None:
        (rtl / mutant.path.name).write_text(mutant.source())
    for build in BUILDS:
        if (outcome := conform("--target", build, "--rtl", rtl)) != PASSED:
            return outcome
    return PASSED


def outcome_of(language: str, mutant: Mutant | None) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        return (try_js if language == "js" else try_verilog)(mutant, Path(scratch))


def classify(language: str, chosen: Iterator[Mutant], count: int) -> Counter[str]:
    """Run so many mutants that are valid programs, and print each."""
    explained = tomllib.loads(SURVIVORS.read_text())
    classes = Counter[str]()
    for mutant in chosen:
        outcome = outcome_of(language, mutant)
        # A busy machine may be silent too.
        if re.search("silence|board-lost|bytes in|greet", outcome):
            outcome = outcome_of(language, mutant)
        if outcome == INVALID:
            continue
        listed = next((name for name in explained if mutant.name in explained[name]), "unexplained")
        classes[listed if outcome == PASSED else "failed"] += 1
        told = f"passed, {listed}" if outcome == PASSED else outcome
        print(f"{mutant.name} {mutant.path.name}:{mutant.line} {mutant.kind}: {told}", flush=True)
        if outcome == PASSED:
            print(f"    - {mutant.original.strip()}\n    + {mutant.mutated.strip()}", flush=True)
        if classes.total() == count:
            break
    return classes


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    parser.add_argument("language", choices=SOURCES)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", metavar="NAME", help="run just these mutants")
    parser.add_argument("--no-control", action="store_true", help="do not try the right board")
    options = parser.parse_args()
    chosen = mutants(options.language, options.seed)
    chosen = (mutant for mutant in chosen if not options.only or mutant.name in options.only)
    # Each mutant's simulator would otherwise stay in the user's cache.
    with tempfile.TemporaryDirectory() as cache:
        os.environ["XDG_CACHE_HOME"] = cache
        if not options.no_control and (outcome := outcome_of(options.language, None)) != PASSED:
            sys.exit(f"the board without a fault did not pass: {outcome}")
        classes = classify(options.language, chosen, options.count)
    changed = classes.total() - classes["equivalent"]
    print(
        f"{classes.total()} mutants, of which {classes['equivalent']} behave as the original does. "
        f"The suite failed {classes['failed']} of the other {changed}. "
        f"{classes['unexplained']} are not in {SURVIVORS.name}."
    )
    return 1 if classes["unexplained"] or not changed else 0


if __name__ == "__main__":
    sys.exit(main())
