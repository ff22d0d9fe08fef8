"""The FPGA's clocks for each step of a block at M = 8 and G = 10, read from a waveform."""

import re
import tempfile
from pathlib import Path

import irsemu
from irsemu.stack.children import child

# States of command_parser.v.
STEPS = {5: "decode", 6: "apply", 7: "update", 8: "sound"}


def clocks_by_step(waveform: str) -> dict[str, set[int]]:
    parser = waveform[waveform.index("$scope module parser") :]
    name = re.search(r"\$var wire +4 (\S+) state", parser)[1]
    clocks: dict[str, set[int]] = {step: set() for step in STEPS.values()}
    now_ps, state, since_ps, has_frame = 0, 0, 0, False
    for line in waveform.splitlines():
        if line.startswith("#"):
            now_ps = int(line[1:])
        elif line.startswith("b") and line.split()[1] == name:
            has_frame |= state == 5
            if state in STEPS and has_frame:
                clocks[STEPS[state]].add(round((now_ps - since_ps) * 12e-6))
            state, since_ps = int(line.split()[0][1:], 2), now_ps
    return clocks


if __name__ == "__main__":
    for scheme in ("rvq", "ra", "mdpic"):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "board.vcd")
            with child("irs", "--board=fpga-sim", f"--waveform={path}") as board:
                irsemu.run(scheme=scheme, size=8, episodes=1, blocks=3, irs=board)
            print(scheme, clocks_by_step(path.read_text()))
