"""Mocks of hex_board.py's board, on a pseudo-terminal, and of scpi_vna.py's VNA, on loopback.

It runs the command that follows it with BOARD_PORT and VNA_RESOURCE set, and then says how near
that came to the best pattern:

    python examples/mock_bench.py irsemu run one-bit --scheme greedy --blocks 60 \\
        --set channel.coherence_ms=1000 \\
        --irs examples/hex_board.py:HexBoard --instrument examples/scpi_vna.py:Vna

The room is made up: a plane wave in and out, some scattering, a weak direct path, and noise.
"""

import os
import socketserver
import subprocess
import sys
import threading
import tty

import numpy as np

NOISE = 1e-6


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
        self.highest = 0.0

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
            self.highest = max(self.highest, abs(self.s21(self.states)))
            return "OK"
        return np.packbits(self.states).tobytes().hex() if command == "GET" else "ERROR"

    def vna(self, command: str) -> str | None:
        if command == ":INIT1:IMM;*OPC?":
            self.trace = self.s21(self.states) + NOISE * self.gaussian(3)
            return "1"
        if command == ":CALC1:DATA:SDAT?":
            return ",".join(f"{part:+.9E}" for part in self.trace.view(float))
        return None

    def serve(self) -> dict[str, str]:
        """Start both mocks, and return the variables that lead to them."""
        bench, (master, device) = self, os.openpty()
        tty.setraw(device)

        def answer_board() -> None:
            with open(master) as lines:
                for line in lines:
                    os.write(master, f"{self.board(line.strip())}\n".encode())

        class Scpi(socketserver.StreamRequestHandler):
            def handle(self) -> None:
                for line in self.rfile:
                    if answer := bench.vna(line.decode().strip()):
                        self.wfile.write(f"{answer}\n".encode())

        server = socketserver.TCPServer(("127.0.0.1", 0), Scpi)
        for work in (answer_board, server.serve_forever):
            threading.Thread(target=work, daemon=True).start()
        resource = f"TCPIP::127.0.0.1::{server.server_address[1]}::SOCKET"
        return {"BOARD_PORT": os.ttyname(device), "VNA_RESOURCE": resource}


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    mock = Bench()
    status = subprocess.run(sys.argv[1:], env=os.environ | mock.serve()).returncode
    if mock.highest:
        short_db = 20 * np.log10(mock.best() / mock.highest)
        print(f"The best pattern set was {short_db:.2f} dB below the mock's best.", file=sys.stderr)
    sys.exit(status)
