"""Schemes as a notebook gives them: labelled variants, instances, subclasses and networks."""

import json
import statistics
import subprocess
import sys

import numpy as np
import pytest
from conftest import needs_torch

import irsemu
from irsemu.inputs.digests import users_modules
from irsemu.results.latex import latex_table

SHORT = {"episodes": 4, "blocks": 3, "transport": "inproc"}
FILE = """
import numpy as np
import irsemu

class Nth(irsemu.Scheme):
    rule = "rvq"

    def __init__(self, scenario, n=0):
        super().__init__(scenario)
        self.n = n

    def select(self, seen):
        return np.full(len(seen.codes), self.n).reshape({shape})
"""


class Nth(irsemu.Scheme):
    rule = "rvq"

    def __init__(self, scenario, n=0):
        super().__init__(scenario)
        self.n = n

    def select(self, seen):
        return np.full(len(seen.codes), self.n)


def rates(done):
    return {result.name: result.effective_rate_mbps for result in done.results}


def test_variants_and_instances_are_the_runs_that_they_stand_for():
    scenario = irsemu.load_scenario("off-specular", {"codebook.size": 3})
    wanted = [irsemu.run(scenario, scheme=Nth, options={"n": n}, **SHORT) for n in (0, 2)]
    first, last = (result.effective_rate_mbps for result in wanted)
    done = irsemu.compare(schemes=[Nth(scenario), Nth(scenario, 2), "PLATE"], **SHORT)
    plate = irsemu.run(scenario, scheme="plate", **SHORT).effective_rate_mbps
    assert rates(done) == {"Nth(n=0)": first, "Nth(n=2)": last, "plate": plate}
    labelled = {"early": Nth, "late": (Nth, {"n": 2})}
    done = irsemu.compare(scenario, schemes=labelled, sizes=[3], **SHORT)
    assert rates(done) == {"early": first, "late": last}
    with pytest.raises(irsemu.InputError, match=r"another channel\.incident_deg"):
        irsemu.compare("paper", schemes=[Nth(scenario)], **SHORT)
    with pytest.raises(irsemu.InputError, match="built-in scheme's name"):
        irsemu.compare(schemes={"genie": Nth}, **SHORT)


def test_the_command_line_takes_them_and_resumes_them(cli):
    (cli.folder / "mine.py").write_text(FILE.format(shape=-1))
    texts = (
        "mine.py:Nth",
        "late = mine.py:Nth(n=1)",
        "Track-Write(bits=1, stay=false)",
        "RA",
        "ra",
    )
    words = ("-M", 2, "--episodes", 2, "--blocks", 2, "--transport", "inproc", "--out", "out")
    runs = cli.json("compare", *(f"--scheme={text}" for text in texts), *words)["runs"]
    names = ["Nth", "late", "track-write(bits=1, stay=false)", "ra"]
    assert [run["name"] for run in runs] == names
    # Programs that were written for version 0.2.0 look for this.
    assert runs[0]["scheme"] == "mine.py:Nth"
    assert [run["options"].get("n") for run in runs[:2]] == [0, 1]
    assert runs[2]["feedback_bits"] == 20
    assert cli.json("compare", "--resume", "--out", "out", "--transport", "inproc")["runs"] == runs
    assert [result.name for result in irsemu.load(cli.folder / "out").results] == names


def test_a_built_in_class_has_its_name_and_a_subclass_its_policy():
    class Same(irsemu.schemes.TrackWrite):
        pass

    class Coarse(irsemu.schemes.TrackWrite):
        def __init__(self, scenario):
            super().__init__(scenario, bits=1)

    by_name = irsemu.run(scheme="track-write", options={"bits": 1}, **SHORT)
    instance = irsemu.schemes.TrackWrite(irsemu.Scenario(), bits=1)
    for scheme, name in ((instance, "track-write"), (Coarse, "Coarse")):
        result = irsemu.run(scheme=scheme, **SHORT)
        assert (result.scheme, result.rate_mbps) == (name, by_name.rate_mbps)
        assert result.policy == by_name.policy
    assert irsemu.run(scheme=Same, options={"bits": 1}, **SHORT).rate_mbps == by_name.rate_mbps
    assert irsemu.run(scheme=irsemu.schemes.Ra, **SHORT).scheme == "ra"


def test_an_error_names_the_last_line_of_ones_own_and_an_option_shows_the_rest(cli):
    cell = {"irsemu": irsemu, "statistics": statistics}
    text = "class Bad(irsemu.Scheme):\n def select(self, seen):\n  statistics.mean([])"
    exec(compile(text, "<cell 3>", "exec"), cell)
    with pytest.raises(irsemu.RunError, match=r"StatisticsError.* at <cell 3>, line 3$"):
        irsemu.run(scheme=cell["Bad"], **SHORT)
    (cli.folder / "mine.py").write_text(FILE.format(shape=7))
    process = cli.fork("run", "--scheme", "mine.py:Nth", "--transport", "inproc", "--traceback")
    assert process.wait() == 1
    assert "in select\n    return np.full" in process.stderr
    assert process.stderr.endswith("mine.py, line 13\n")


@needs_torch
def test_a_result_tells_networks_by_their_weights():
    import torch

    class Holds(Nth):
        def __init__(self, scenario, net):
            super().__init__(scenario)
            self.net = net

    net = torch.nn.Linear(2, 2)
    first, again = (irsemu.run(scheme=Holds, options={"net": net}, **SHORT) for _ in range(2))
    with torch.no_grad():
        net.bias[0] += 1e-3
    trained = irsemu.run(scheme=Holds(irsemu.Scenario(), net), **SHORT)
    assert first.options == again.options != trained.options
    assert (
        trained.options["net"]
        == f"<Linear with weights of SHA-256 {trained.weights_sha256['net']}>"
    )


def test_a_paired_difference_rows_by_block_and_a_table():
    done = irsemu.compare(schemes={"a_1 & 50%": "ra", "plate": "plate"}, sizes=[2, 4], **SHORT)
    ra, plate = done.best("a_1 & 50%"), done.best("Plate")
    gains = ra.episode_effective_rate_mbps - plate.episode_effective_rate_mbps
    assert ra.minus(plate) == pytest.approx((gains.mean(), 3.1824 * gains.std(ddof=1) / 2))
    with pytest.raises(irsemu.InputError, match="seed is 0 in one and 1 in the other"):
        ra.minus(irsemu.run(seed=1, **SHORT))
    by_block = [channel.rate_mbps(np.ones(10)) for channel in irsemu.channels(episodes=4, blocks=3)]
    rows = irsemu.run(codebook=np.ones((1, 10)), options={"unit": "pf"}, **SHORT).rows("block")
    assert [row["rate_mbps"] for row in rows] == pytest.approx(
        np.reshape(by_block, (4, 3)).mean(axis=0), rel=1e-3
    )
    mean, width = ra.effective_rate_mbps, ra.effective_rate_ci95_mbps
    (line,) = (line for line in done.latex().splitlines() if line.startswith(r"a\_1 \& 50\% & "))
    assert rf"& ${mean:.1f} \pm {width:.1f}$ & {ra.feedback_bits} \\" in line
    assert r"{[}1] \textbackslash{}x &" in latex_table([(ra, {"case": r"[1] \x"})])


SCRIPT = """
import json, sys
import numpy as np
import irsemu

PICK = np.array([{pick}])

class Picks(irsemu.Scheme):
    rule = "rvq"

    def __init__(self, scenario, shift):
        super().__init__(scenario)
        self.shift = shift

    def select(self, seen):
        return self.shift(PICK.repeat(len(seen.codes)))

study = dict(schemes=[Picks, "RA"], episodes=50, blocks=2, grid={{"irs.columns": [10, 20]}})
study["set"] = {{"option.shift": lambda picks: picks + 1}}
done = irsemu.sweep(study, out="out", episodes=2, {workers})
rows = [[r["scheme"], r["atoms"], r["episodes"], r["overhead_us"]] for r in done.rows()]
print(json.dumps([done.computed, rows, list(irsemu.figures(done))]))
"""


@pytest.mark.slow
def test_a_study_takes_a_class_that_no_worker_can_import_and_knows_it_by_its_code(tmp_path):
    from distributed import LocalCluster

    def swept(pick, workers):
        script = SCRIPT.format(pick=pick, workers=workers)
        command = [sys.executable, "-"]
        done = subprocess.run(command, input=script, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    computed, rows, figures = swept(2, "workers=2")
    # The last codeword needs no final reconfiguration.
    assert (computed, rows[0], rows[1][0]) == (4, ["Picks", 40, 2, 402], "ra")
    assert "effective-rate-by-atoms" in figures
    assert swept(2, "workers=2")[0] == 0
    with LocalCluster(
        n_workers=1, threads_per_worker=1, dashboard_address=None, host="127.0.0.1"
    ) as c:
        computed, rows, _ = swept(0, f"scheduler={c.scheduler_address!r}")
    assert (computed, rows[0]) == (2, ["Picks", 40, 2, 502])


def test_labels_that_make_one_file_name_keep_their_runs_apart(tmp_path):
    schemes = {"our net": "ra", "Our-net": "static"}
    keywords = {"sizes": [2], "out": tmp_path / "out", **SHORT}
    done = irsemu.compare(schemes=schemes, **keywords)
    assert rates(irsemu.load(tmp_path / "out")) == rates(done) != {}
    assert len(set(rates(done).values())) == 2
    with pytest.raises(irsemu.InputError, match=r"variant_of = .ra., not .rvq."):
        irsemu.compare(schemes=schemes | {"our net": "rvq"}, resume=True, **keywords)
    irsemu.compare(schemes=["ra"], overwrite=True, **keywords)
    assert list(rates(irsemu.load(tmp_path / "out"))) == ["ra"]
    with pytest.raises(irsemu.InputError, match="two schemes have the label"):
        irsemu.compare(schemes=["m=ra", "m=rvq"], **SHORT)


def test_a_pair_resumes_from_its_folder_and_a_folder_may_have_an_equals_sign(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lr=0.1").mkdir()
    (tmp_path / "lr=0.1/mine.py").write_text(FILE.format(shape=-1))
    schemes = ["lr=0.1/mine.py:Nth", ("estimate", {"bits": 2})]
    done = irsemu.compare(schemes=schemes, sizes=[2], out="out", **SHORT)
    assert list(rates(done)) == ["Nth", "estimate(bits=2)"]
    assert rates(irsemu.compare(out="out", resume=True, transport="inproc")) == rates(done)


def test_resuming_says_that_a_class_in_memory_has_changed(tmp_path, caplog):
    class Picks(irsemu.Scheme):
        rule, n = "rvq", 0

        def select(self, seen):
            return np.full(len(seen.codes), self.n)

    for n, is_noted in ((0, False), (0, False), (1, True)):
        Picks.n = n
        irsemu.run(scheme=Picks, out=tmp_path / "out", resume=True, **SHORT)
        assert ("has changed since" in caplog.text) == is_noted


def test_train_leaves_a_training_of_ones_own_alone(tmp_path):
    (mine := tmp_path / "dpic/checkpoint.safetensors").parent.mkdir()
    mine.write_text("mine")
    keywords = {"schemes": ["mdpic"], "train": True, "out": tmp_path, "overwrite": True}
    with pytest.raises(irsemu.InputError, match=r"--train needs .*dpic, which holds"):
        irsemu.compare({"irs.groups": 5}, **keywords, **SHORT)
    assert mine.read_text() == "mine"


def test_a_study_takes_labels_pairs_and_objects_inside_options(tmp_path):
    class Calls(Nth):
        def __init__(self, scenario, makers):
            super().__init__(scenario, sum(make("1") for make in makers))

    schemes = {"one": (Nth, {"n": 1}), "two": Calls}
    study = {"schemes": schemes, "episodes": 4, "blocks": 3, "set": {"option.makers": [int, len]}}
    rows = irsemu.sweep(study, out=tmp_path, workers=1).rows()
    wanted = [irsemu.run(scheme=Nth, options={"n": n}, **SHORT).rate_mbps for n in (1, 2)]
    assert [(row["scheme"], row["rate_mbps"]) for row in rows[:2]] == [
        *zip(schemes, wanted, strict=True)
    ]


def test_a_class_is_known_by_the_helpers_of_ones_own_that_it_names(tmp_path, monkeypatch):
    (tmp_path / "my_helpers.py").write_text("SHIFT = 0\ndef pick(n): return n + SHIFT\n")
    monkeypatch.syspath_prepend(tmp_path)
    cell = {"irsemu": irsemu, "np": np, "__name__": "__main__"}
    text = (
        "import my_helpers\nclass Uses(irsemu.Scheme):\n rule = 'rvq'\n def select(self, seen):\n"
    )
    exec(text + "  return np.full(len(seen.codes), my_helpers.pick(0))", cell)
    helpers, digests = cell["my_helpers"], []
    for shift in (0, 0, 1):
        helpers.SHIFT = shift
        digests.append(irsemu.run(scheme=cell["Uses"], **SHORT).code["sha256"])
    assert users_modules(cell["Uses"]) == [sys.modules.pop("my_helpers")]
    assert digests[0] == digests[1] != digests[2]


def test_a_scheme_of_ones_own_has_one_colour_in_every_figure():
    done = irsemu.compare(schemes={"a": "rvq", "ra": "ra", "b": "static"}, sizes=[2, 4], **SHORT)
    colours = {
        (line.get_label()[0], line.get_color())
        for name in ("effective-rate-by-size", "rate-by-block")
        for line in irsemu.figures(done)[name].axes[0].lines
        if line.get_label()[0] in "ab"
    }
    assert len(colours) == len({colour for _, colour in colours}) == 2
