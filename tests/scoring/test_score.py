"""irsemu score, against plain runs of the same episodes."""

import dataclasses
import functools
import hashlib
import json
import signal
import threading
from pathlib import Path

import numpy as np
import pytest
from conftest import wait_for
from hypothesis import given
from hypothesis import strategies as st

import irsemu
from channel_node.bounds import BOUNDS
from irsemu.runs.built_in import NAMES
from irsemu.scoring import record
from irsemu.scoring.tasks import TASKS, TASKS_VERSION

ROOT = Path(__file__).parents[2]
MINE = """
import numpy as np
import irsemu

class Mine(irsemu.Scheme):
    rule = "rvq"

    def select(self, seen):
        if self.scenario.bs.cfo_hz:
            raise ValueError("<b>no offsets</b>")
        return abs(seen.channel).sum(axis=2).argmax(axis=1)

class Learns(irsemu.Scheme):
    rule = "fixed"

    @classmethod
    def trained_weights(cls, scenario):
        with open("trainings.log", "a") as log:
            log.write("once ")
        batch = next(irsemu.channels(scenario, episodes=50, blocks=1, training=True, batch=50))
        codes = np.random.default_rng(0).integers(65536, size=(99, scenario.irs.groups))
        rates = batch.rate_mbps(scenario.irs.capacitance_pf(codes)[None]).mean(axis=0)
        return {"codes": codes[np.argsort(rates)], "turn": np.array(1j)}

    def __init__(self, scenario, weights):
        super().__init__(scenario.with_size(2))
        assert weights["turn"] == 1j
        self.codes = weights["codes"][-2:]

    def initial_codes(self):
        return self.codes
"""


@pytest.fixture
def small(monkeypatch, tmp_path):
    """Tasks of few episodes and choices, in an empty folder with the file mine.py."""
    for name, task in TASKS.items():
        counts = {"tuning_episodes": 3, "scored_episodes": 5, "fit_episodes": 20}
        monkeypatch.setitem(TASKS, name, task._replace(sizes=(2, 8), every_blocks=(1, 5), **counts))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(MINE)


def test_it_is_the_share_of_the_gain_at_the_choice_that_other_episodes_made(small):
    done = irsemu.score("RA", tasks=["repeater", "rough"], workers=1)

    def mbps(task, scheme, seed, episodes, size=1, every_blocks=1):
        keys = {"scenario": task, "feedback.every_blocks": every_blocks}
        plan = {"seed": seed, "episodes": episodes, "transport": "inproc"}
        return irsemu.run(keys, scheme=scheme, size=size, **plan).effective_rate_mbps

    shares = []
    for task, tuning_seed, seed in (("rough", 502, 90_002), ("repeater", 503, 90_003)):
        choices = [(2, 1), (2, 5), (8, 1), (8, 5)]
        best = choices[np.argmax([mbps(task, "ra", tuning_seed, 3, *c) for c in choices])]
        none, genie = (mbps(task, name, seed, 5) for name in ("no-surface", "genie"))
        shares.append(100 * (mbps(task, "ra", seed, 5, *best) - none) / (genie - none))
        assert (done.tasks[task].size, done.tasks[task].every_blocks) == best
    assert [task.score for task in done.tasks.values()] == pytest.approx(shares)
    assert done.score == pytest.approx(np.mean(shares))
    assert not done.is_complete
    assert "ra" not in done.built_in
    assert 5 <= done.place < list(done.built_in).index("plate") + 2
    assert irsemu.load("results/score-ra") == done


def test_a_task_that_cannot_run_scores_0_and_the_report_says_why(small):
    tasks = ["off-specular", "rough", "three-users"]
    done = irsemu.score("mine.py:Mine", tasks=tasks, out="out", workers=1)
    first, rough, users = done.tasks.values()
    assert done.score == pytest.approx(first.score / 3) != 0
    assert "mine.py, line 10" in rough.reason
    assert "reads seen.channel, which is for one user" in users.reason
    page = irsemu.report("out").read_text()
    assert "rough scores 0: the scheme mine.py:Mine raised ValueError: &lt;b&gt;no offsets" in page
    assert "only 3 of the tasks" in page
    assert "DPIC" in irsemu.score("mdpic", tasks="wideband", workers=1).tasks["wideband"].reason


def test_a_rerun_does_only_what_an_edit_has_changed(small, tmp_path):
    def scored():
        runs = []
        done = irsemu.score(
            "mine.py:Learns", tasks="repeater", workers=1, progress=lambda *told: runs.append(told)
        )
        return done, {stage: total for stage, _, total in runs}

    first, runs = scored()
    # It sets its own M, so there is a run for each N.
    assert runs == {"training": 1, "tuning": 2, "scoring": 4}
    assert first.tasks["repeater"].size == 2
    assert scored() == (first, {})
    (tmp_path / "mine.py").write_text(MINE.replace("[-2:]", "[:2]"))
    edited, runs = scored()
    assert runs == {"training": 1, "tuning": 2, "scoring": 1}
    assert edited.score < first.score - 20
    assert edited.code_sha256 != first.code_sha256
    assert (tmp_path / "trainings.log").read_text() == "once once "
    plan = {"episodes": 5, "seed": 90_003, "transport": "inproc"}
    keys = {"scenario": "repeater", "feedback.every_blocks": edited.tasks["repeater"].every_blocks}
    alone = irsemu.run(keys, scheme="mine.py:Learns", **plan)
    assert alone.effective_rate_mbps == edited.tasks["repeater"].effective_rate_mbps


@pytest.mark.parametrize(
    ("scheme", "keywords", "message"),
    [
        ("ra", {"tasks": ["paper"]}, "since a plate wins there"),
        ("ra", {"options": {"bits": 1}}, "has no option 'bits'"),
        ("static(policy=my-fit)", {}, "is trained for each task"),
        ("mine.py", {}, "as in mine.py:Learns"),
        (irsemu.schemes.Ra(irsemu.Scenario()), {}, "give the class"),
    ],
)
def test_what_would_fail_in_every_task_is_refused(small, tmp_path, scheme, keywords, message):
    with pytest.raises(irsemu.InputError, match=message):
        irsemu.score(scheme, **keywords)
    assert not (tmp_path / "results").exists()


def test_a_class_in_memory_is_known_by_its_settings_and_cached_helpers(small):
    settings, lock = dataclasses.make_dataclass("Settings", ["sign"])(1), threading.Lock()
    type(settings).__module__ = __name__
    helper = functools.cache(lambda: 1)

    class Picks(irsemu.Scheme):
        rule = "rvq"

        def select(self, seen):
            with lock:
                return (settings.sign * helper() * seen.rate_bps).argmax(axis=1)

    def scored():
        done = irsemu.score(Picks, tasks="repeater", workers=1)
        return done.score, done.code_sha256

    first = scored()
    assert scored() == first
    settings.sign = -1
    assert scored()[0] < first[0] - 10
    helper = functools.cache(lambda: -1)
    assert scored()[0] == first[0]


def test_what_a_scheme_does_to_its_weights_does_not_reach_another_run(small):
    class Counts(irsemu.Scheme):
        rule = "rvq"

        @classmethod
        def trained_weights(cls, scenario):
            return {"made": np.zeros(1)}

        def __init__(self, scenario, weights):
            super().__init__(scenario)
            weights["made"] += 1
            assert weights["made"] == 1
            if scenario.codebook.size == 8:
                raise MemoryError

    (task,) = irsemu.score(Counts, tasks="repeater", workers=1).tasks.values()
    assert task.size == 2
    assert task.notes[-1].startswith("2 of 4 choices failed. At M = 8, N = 1, the scheme Counts")


def test_a_scheme_that_brings_its_own_link_scores_0(small):
    class Elsewhere(irsemu.schemes.Ra):
        def __init__(self, scenario):
            super().__init__(irsemu.Scenario())

    done = irsemu.score(Elsewhere, tasks="repeater", workers=1)
    assert done.score == 0
    assert "another channel.incident_deg" in done.tasks["repeater"].reason


def test_options_make_another_scheme_of_a_built_in_one(small):
    done = irsemu.score("greedy", options={"bits": 1}, tasks="repeater", workers=1)
    assert (done.scheme, done.options) == ("greedy(bits=1)", {"bits": 1})
    assert "greedy" in done.built_in


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"plate_mbps"', '"x"'),
        ('"rough"', '"smooth"'),
        ('"tasks_version": 1', '"tasks_version": 2'),
    ],
)
def test_a_damaged_score_is_refused(small, old, new):
    path = Path(irsemu.score("plate", tasks="rough", workers=1).folder, "score.json")
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(irsemu.InputError, match=r"score\.json"):
        irsemu.report(path.parent)


def test_a_file_of_ones_own_is_no_score(small, tmp_path):
    (tmp_path / "score.json").write_text("{}")
    with pytest.raises(irsemu.InputError, match="was not written there by irsemu"):
        irsemu.score("plate", out=".")
    irsemu.run(out=".", episodes=1, transport="inproc")
    assert (tmp_path / "score.json").read_text() == "{}"


def test_a_folder_keeps_its_own_result(small):
    irsemu.score("plate", tasks="rough", out="out", workers=1)
    with pytest.raises(irsemu.InputError, match="holds the score of plate"):
        irsemu.score("ra", tasks="rough", out="out", workers=1)
    with pytest.raises(irsemu.InputError, match="already holds a score"):
        irsemu.run(out="out", overwrite=True)


@given(st.floats(-2, 2), st.integers(0, 99))
def test_a_share_that_every_episode_keeps_has_no_interval(share, seed):
    without, gain = np.random.default_rng(seed).uniform(1, 9, (2, 20))
    found = record.share_of_gain(without + share * gain, without, without + gain)
    assert found == pytest.approx((100 * share, 0), abs=1e-9)


def test_the_interval_covers_the_true_share():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(1000):
        without, gain = rng.exponential(5, 100), rng.uniform(1, 9, 100)
        kept = gain * rng.uniform(0.2, 1, 100)
        mean, ci95 = record.share_of_gain(without + kept, without, without + gain)
        covered += abs(mean - 60) < ci95
    assert 925 < covered < 970


def test_the_tasks_are_frozen():
    """If this fails, raise TASKS_VERSION and run scripts/score_table.py."""
    tasks = [(*task, task.scoring.seed, task.scenario().wire_json()) for task in TASKS.values()]
    digest = hashlib.sha256(json.dumps(tasks).encode()).hexdigest()[:12]
    assert (TASKS_VERSION, digest) == (1, "d094771990bd")


def test_the_shipped_table_and_the_docs_have_every_scheme():
    shipped, page = record.built_in_scores(), (ROOT / "docs/score.md").read_text().lower()
    assert set(shipped) == {*NAMES, "plate"} - ({*BOUNDS} - {"plate"})
    for name, scores in shipped.items():
        assert list(scores) == list(TASKS)
        assert f"| {name} | **{np.mean([*scores.values()]):.1f}**" in page.replace("`", "")


@pytest.mark.slow
@pytest.mark.parametrize(("scheme", "task"), [("auto", "large"), ("beams", "downlink")])
def test_the_shipped_table_is_todays(tmp_path, scheme, task):
    done = irsemu.score(scheme, tasks=[task], out=tmp_path, workers=1)
    # Another machine's rounding may tip a near tie in a search.
    assert done.score == pytest.approx(record.built_in_scores()[scheme][task], abs=0.3)


@pytest.mark.slow
def test_it_has_the_same_digits_after_a_kill_and_on_dask(cli):
    from distributed import LocalCluster

    words = ("score", "--scheme", "ra", "--task", "repeater")
    process = cli.fork(*words, "--out", "cut", "--workers", 1)
    wait_for(lambda: any(cli.folder.glob("cut/score-runs/*/points/*.json")))
    process.kill(signal.SIGKILL)
    resumed = cli.json(*words, "--out", "cut", "--workers", 2)
    with LocalCluster(
        n_workers=1, threads_per_worker=1, dashboard_address=None, host="127.0.0.1"
    ) as cluster:
        whole = cli.json(*words, "--scheduler", cluster.scheduler_address)
    assert (whole["score"], whole["tasks"]) == (resumed["score"], resumed["tasks"])
    assert whole["score"] == pytest.approx(record.built_in_scores()["ra"]["repeater"], abs=1e-3)
