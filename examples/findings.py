"""Put the paper's findings to the test: python examples/findings.py OUT [--quick]

It trains DPIC with three seeds in each of two scenarios, unless OUT holds those trainings, and runs
them at four link budgets. Differences are paired over episodes. Each interval is over the three
trainings. docs/findings.md quotes the output.
"""

import argparse
import json
from collections.abc import Iterator
from functools import partial
from itertools import pairwise, product
from pathlib import Path

import numpy as np

import irsemu

SCENARIOS = ("paper", "off-specular")
SEEDS = (1000, 1001, 1002)
GAINS_DB = (-40, -35, -30, -25)
SIZES = (1, 2, 3, 4, 8, 16)
STUDENT_95 = 4.303  # for three samples


def interval(by_training: np.ndarray) -> str:
    width = STUDENT_95 * by_training.std(ddof=1) / len(by_training) ** 0.5
    # RA has no training, and so no such interval.
    return f"{by_training.mean():+.2f}" + f" ± {width:.2f}" * bool(np.ptp(by_training))


def verdicts(runs: dict[tuple[str, int], list[irsemu.Result]]) -> Iterator[str]:
    """Yield the figures behind each finding. `runs` has a result for each training."""
    rate, effective, blocks = (
        {key: np.array([read(run) for run in results]) for key, results in runs.items()}
        for read in (
            lambda run: run.rate_mbps,
            lambda run: run.effective_rate_mbps,
            lambda run: run.by_block["rate_mbps"],
        )
    )
    for scheme in ("mdpic", "ra"):
        curve = blocks[scheme, 2]
        late = curve[:, -10:].mean(axis=1)
        yield (
            f"{scheme} at M = 2, last ten blocks less block 1: {interval(late - curve[:, 0])}; "
            f"less block 5: {interval(late - curve[:, 4])}"
        )
    steps = [rate[s, b] - rate[s, a] for s in ("ra", "sdpic", "mdpic") for a, b in pairwise(SIZES)]
    yield f"least rate gained from one M to the next: {interval(min(steps, key=np.mean))}"
    for size in SIZES:
        parts = [
            f"{name} over {other} {interval(table['mdpic', size] - table[other, size])}"
            for name, table in (("rate", rate), ("effective", effective))
            for other in ("sdpic", "ra")
        ]
        gain = interval(effective["mdpic", size] - effective["mdpic", 2])
        yield f"M = {size}, mdpic: " + "; ".join([*parts, f"effective over its own M = 2 {gain}"])
    by_size = np.array([effective["mdpic", size] for size in SIZES])
    yield f"mdpic's best M in each training: {[SIZES[at] for at in by_size.argmax(axis=0)]}"
    yield f"its effective rate there: {interval(by_size.max(axis=0))}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path)
    parser.add_argument("--quick", action="store_true", help="a short run, to see that it works")
    parser.add_argument("--scenario", action="append", choices=SCENARIOS)
    options = parser.parse_args()
    short = {"agents": 2, "episodes": 2, "blocks": 2} if options.quick else {}
    length = {"episodes": 2, "blocks": 5} if options.quick else {"episodes": 500}
    for name in options.scenario or SCENARIOS:
        folders = [options.out / f"{name}-{seed}" for seed in SEEDS]
        for seed, folder in zip(SEEDS, folders, strict=True):
            if not (folder / "training.json").exists():
                irsemu.train(
                    name,
                    recipe="unranked",
                    seed=seed,
                    out=folder,
                    resume=True,
                    transport="inproc",
                    **short,
                )
        # The first and the last tenth of each training.
        curves = [json.loads((f / "training.json").read_text())["curve"] for f in folders]
        rates = np.array([curve["effective_rate_mbps"] for curve in curves])
        tenth = max(1, rates.shape[1] // 10)
        learned = rates[:, -tenth:].mean(axis=1) - rates[:, :tenth].mean(axis=1)
        print(f"{name}: effective rate gained while training: {interval(learned)}")
        for gain_db in [-30] if options.quick else GAINS_DB:
            scenario = irsemu.load_scenario(name, {"channel.reference_gain_db": gain_db})
            run = partial(irsemu.run, scenario, transport="inproc", **length)
            runs = {("ra", size): [run(scheme="ra", size=size)] * len(SEEDS) for size in SIZES}
            for scheme, size in product(("sdpic", "mdpic"), SIZES):
                runs[scheme, size] = [run(scheme=scheme, size=size, policy=f) for f in folders]
            plate = run(scheme="plate").rate_mbps
            print(f"{name} at {gain_db} dB, where the plate has {plate:.2f}:")
            print(*(f"  {line}" for line in verdicts(runs)), sep="\n", flush=True)


if __name__ == "__main__":
    main()
