"""Score every built-in scheme and the plate, and write the shipped table and the docs' copies.

python scripts/score_table.py [FOLDER]

It goes on from the runs in FOLDER, by default build/score-table.
Empty that after changing a scheme.
"""

import json
import re
import sys
from pathlib import Path

from irsemu.results.titles import title, with_size
from irsemu.runs.built_in import NAMES
from irsemu.runs.schemes import SchemeFactory
from irsemu.scoring.record import BUILT_IN_SCORES, mean_of
from irsemu.scoring.stages import Stages
from irsemu.scoring.tasks import TASKS, TASKS_VERSION
from irsemu.studies.store import Store
from irsemu.studies.workers import local
from irsemu.training.dpic import usable_cores

ROOT = Path(__file__).resolve().parent.parent
HEADLINE = ("auto", "track-write", "sparse", "static", "estimate", "beams", "ra", "mdpic", "plate")


def scored(folder):
    """Return each scheme's tasks, the best scheme first. They share their fits and references."""
    schemes, cores = {}, usable_cores()
    with local(cores) as workers:
        for name in (name for name in NAMES if name not in ("genie", "no-surface")):
            stages = Stages(SchemeFactory(name), Store(folder), workers, lambda *_: None)
            schemes[name] = tasks = stages.score(list(TASKS.values()), cores)
            print(name, mean_of(list(tasks.values())))
            for task, done in tasks.items():
                choice = with_size(f"{done.estimate:.1f}", done.size or 0, done.every_blocks or 1)
                print(f"  {task}: {done.reason or choice}", flush=True)
    return dict(sorted(schemes.items(), key=lambda item: -mean_of(list(item[1].values())).mean))


def table(schemes):
    lines = [["scheme", "mean", *(f"`{task}`" for task in TASKS)], ["---"] * (2 + len(TASKS))]
    for name, tasks in schemes.items():
        mean = mean_of(list(tasks.values()))
        cells = ["–" if task.reason else f"{task.score:.0f}" for task in tasks.values()]
        label = f"`{name}`" if title(name) == name != "plate" else title(name)
        lines.append([label, f"**{mean.mean:.1f}** ± {mean.ci95:.1f}", *cells])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def replace_table(path, text):
    page = path.read_text("utf-8")
    path.write_text(re.sub(r"(?m)^\| scheme \| mean \|.*\n(?:\|.*\n)*", text, page), "utf-8")


if __name__ == "__main__":
    schemes = scored(Path(sys.argv[1]) if sys.argv[1:] else ROOT / "build/score-table")
    scores = {
        name: {task: round(done.score, 3) for task, done in tasks.items()}
        for name, tasks in schemes.items()
    }
    record = {"tasks_version": TASKS_VERSION, "schemes": scores}
    BUILT_IN_SCORES.write_text(json.dumps(record, indent=1) + "\n", "utf-8")
    replace_table(ROOT / "docs/score.md", table(schemes))
    replace_table(ROOT / "README.md", table({n: t for n, t in schemes.items() if n in HEADLINE}))
