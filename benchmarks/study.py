"""The release's `paper` study, by the release and by today's code, and how far the two agree."""

import json
import tempfile
import time
from pathlib import Path

from common import ROOT, command, released


def timed(source: Path, study: Path) -> tuple[float, dict[tuple[str, int], float]]:
    """Return the seconds, start-up and report included, and each point's effective rate."""
    with tempfile.TemporaryDirectory() as out:
        began = time.perf_counter()
        command(source, "sweep", study, "--out", out)
        elapsed_s = time.perf_counter() - began
        points = [json.loads(path.read_text()) for path in Path(out).glob("points/*.json")]
    return elapsed_s, {(p["scheme"], p["codebook_size"]): p["effective_rate_mbps"] for p in points}


if __name__ == "__main__":
    with released() as release:
        study = release / "irsemu/studies/builtin/paper.toml"
        (now_s, now), (then_s, then) = timed(ROOT, study), timed(release, study)
    print(f"{len(then)} points: {now_s:.0f} s, {then_s / now_s:.2f}× as fast as {then_s:.0f} s")
    for scheme in sorted({name for name, _ in then}):
        worst = max(abs(now[key] / then[key] - 1) for key in then if key[0] == scheme)
        print(f"{scheme}: the effective rates differ by up to {worst:.1e} of themselves")
