"""Mocks of hex_board.py's board, on a pseudo-terminal, and of scpi_vna.py's VNA, on loopback.

It runs the command that follows it with BOARD_PORT and VNA_RESOURCE set, and then says how near
the pattern in that run's best.csv is to the best one:

    python examples/mock_bench.py irsemu run one-bit --scheme csm --blocks 200 \\
        --set channel.coherence_ms=1000 --out bench \\
        --irs examples/hex_board.py:HexBoard --instrument examples/scpi_vna.py:Vna

The room is made up: a plane wave in and out, some scattering and a weak direct path. Each sweep has
0.3 dB of noise, and the level drifts by ± 0.5 dB. MOCK_FAILURES=0.01 makes one sweep in 100 fail.
"""

import os
import re
import socketserver
import subprocess
import sys
import threading
import time
import tty
from pathlib import Path

import numpy as np

NOISE_DB, DRIFT_DB, DRIFT_SWEEPS = 0.3, 0.5, 2000
SWEEP_S = 0.002
SETTINGS = re.compile(
    r"CALC1:PAR1:DEF S21|SENS1:SWE:POIN \d+|SENS1:FREQ:(CENT|SPAN) [\d.E]+|FORM:DATA ASC"
    r"|INIT1:CONT (ON|OFF)|TRIG:SOUR (BUS|INT)"
)


class Bench:
    def __init__(self, seed: int = 0) -> None:
        self.rng, self.states = np.random.default_rng(seed), np.zeros(256, int)
        row, column = np.divmod(np.arange(256), 16)
        wave = np.exp(
            1j * np.pi * (self.rng.uniform(-1, 1) * column + self.rng.uniform(0, 0.3) * row)
        )
        self.atoms, self.direct = (
            2e-5 * (wave + 0.3 * self.gaussian(256)),
            2e-4 * self.gaussian(1)[0],
        )
        self.analyser = Analyser(self)

    def gaussian(self, count: int) -> np.ndarray:
        return self.rng.normal(size=2 * count).view(complex) / 2**0.5

    def s21(self, states: np.ndarray) -> complex:
        return self.direct + (1 - 2 * states) @ self.atoms

    def best(self) -> float:
        """The best pattern has each atom within 90° of the sum, so try every such half-plane."""
        edges = np.angle(self.atoms) + np.pi / 2 + 1e-9
        facing = np.exp(-1j * np.concatenate((edges, edges + np.pi)))[:, None] * self.atoms
        return abs(self.s21((facing.real < 0).astype(int))).max()

    def board(self, command: str) -> str:
        if command.startswith("SET ") and len(command) == 68:
            self.states = np.unpackbits(np.frombuffer(bytes.fromhex(command[4:]), np.uint8)).astype(
                int
            )
            return "OK"
        return np.packbits(self.states).tobytes().hex() if command == "GET" else "ERROR"

    def serve(self) -> dict[str, str]:
        """Start both mocks, and return the variables that lead to them."""
        bench, (master, device) = self, os.openpty()
        tty.setraw(device)

        def answer_board() -> None:
            with open(master) as lines:
                for line in lines:
                    os.write(master, f"{self.board(line.strip())}\n".encode())

        class Scpi(socketserver.StreamRequestHandler):
            disable_nagle_algorithm = True

            def handle(self) -> None:
                for line in self.rfile:
                    if answer := bench.analyser.answer(line.decode().strip()):
                        self.wfile.write(f"{answer}\n".encode())

        server = socketserver.TCPServer(("127.0.0.1", 0), Scpi)
        for work in (answer_board, server.serve_forever):
            threading.Thread(target=work, daemon=True).start()
        resource = f"TCPIP::127.0.0.1::{server.server_address[1]}::SOCKET"
        return {"BOARD_PORT": os.ttyname(device), "VNA_RESOURCE": resource}


class Analyser:
    """A sweep takes time, and the trace is the old one until it has ended.

    *OPC? waits for a sweep that TRIG:SING began, but not for one that INIT began. A command that
    fails says nothing, and only leaves an entry in the error queue.
    """

    def __init__(self, bench: Bench) -> None:
        self.bench, self.errors, self.sweeps = bench, list[str](), 0
        self.failure_rate = float(os.environ.get("MOCK_FAILURES", 0))
        self.settings = {"TRIG:SOUR": "INT", "INIT1:CONT": "OFF"}
        self.trace = self.coming = np.zeros(3, complex)
        self.ends_s = self.awaited_s = 0.0

    def answer(self, line: str) -> str:
        answers = [self.obey(command.strip(": ")) for command in line.split(";")]
        return ";".join(filter(None, answers))

    def obey(self, command: str) -> str | None:
        if time.monotonic() >= self.ends_s:
            self.trace = self.coming
        if command == "*OPC?":
            time.sleep(max(0, self.awaited_s - time.monotonic()))
            return "1"
        if command == "SYST:ERR?":
            return self.errors.pop(0) if self.errors else '+0,"No error"'
        if command == "CALC1:DATA:SDAT?":
            return ",".join(f"{part:+.9E}" for part in self.trace.view(float))
        if command == "*CLS":
            self.errors.clear()
        elif command == "INIT1:IMM":
            self.sweep()
        elif command == "TRIG:SING":
            self.trigger()
        elif SETTINGS.fullmatch(command):
            self.settings.update([command.split()])
        else:
            self.errors.append('-113,"Undefined header"')
        return None

    def trigger(self) -> None:
        is_armed = (self.settings["TRIG:SOUR"], self.settings["INIT1:CONT"]) == ("BUS", "ON")
        if is_armed and self.bench.rng.random() >= self.failure_rate:
            self.sweep()
            self.awaited_s = self.ends_s
        else:
            self.errors.append('-211,"Trigger ignored"')

    def sweep(self) -> None:
        self.sweeps += 1
        drift_db = DRIFT_DB * np.sin(2 * np.pi * self.sweeps / DRIFT_SWEEPS)
        # The phase is as noisy as the level.
        noise_db = NOISE_DB * 2**0.5 * self.bench.gaussian(1)
        gain = self.bench.s21(self.bench.states) * 10 ** ((drift_db + noise_db) / 20)
        # Its room is flat across any band.
        points = int(self.settings.get("SENS1:SWE:POIN", 3))
        self.coming, self.ends_s = np.repeat(gain, points), time.monotonic() + SWEEP_S


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    mock, began_s = Bench(), time.time()
    status = subprocess.run(sys.argv[1:], env=os.environ | mock.serve()).returncode
    folders = [*Path().glob("results/*"), *(Path(word.removeprefix("--out=")) for word in sys.argv)]
    for path in (folder / "best.csv" for folder in folders):
        if os.path.isfile(path) and path.stat().st_mtime >= began_s:
            pattern = np.loadtxt(path, int, delimiter=",", skiprows=1)
            short_db = 20 * np.log10(
                mock.best() / abs(mock.s21(np.pad(pattern, (0, 256 - pattern.size))))
            )
            print(f"{path} is {short_db:.2f} dB below the mock's best.", file=sys.stderr)
    sys.exit(status)
