"""Every kind of folder, finished or stopped, against every command that could write there."""

import json
import shutil
from functools import partial
from pathlib import Path

import pytest
from conftest import needs_torch
from exchange.test_tracers import ARRAYS, sionna
from test_ownership import DPIC, FIT, RUN, contents

import irsemu
from irsemu.runs.built_in import COMPARED

STUDY = {"schemes": ["ra"], "episodes": 2, "blocks": 2}
COMPARE = {"schemes": ["ra", "plate"], "sizes": [2, 3], **RUN}
# What is not ASCII, or needs quotes, must be recognised too.
SITE = (
    "user,link,gain_real,gain_imag,departure_azimuth_deg,departure_elevation_deg,"
    "arrival_azimuth_deg,arrival_elevation_deg\n"
    '"Büro, 2",ue-bs,1e-5,0,0,0,10,0\n'
    '"Büro, 2",ue-irs,1e-3,0,0,0,-80,0\n'
    "all,irs-bs,1e-3,0,-100,0,20,0\n"
)


def from_tracer(out, **changes):
    return irsemu.from_sionna(*sionna(), ARRAYS | changes, out=out)


def stop_at(count):
    def progress(*_):
        if next(left, None) is None:
            raise KeyboardInterrupt

    left = iter(range(count))
    return progress


def stopped(command, *arguments, count, **options):
    with pytest.raises(KeyboardInterrupt):
        command(*arguments, progress=stop_at(count), **options)


COMMANDS = {
    "run": partial(irsemu.run, overwrite=True, **RUN),
    "comparison": partial(irsemu.compare, overwrite=True, **COMPARE),
    "training": partial(irsemu.train, overwrite=True, **FIT),
    "study": partial(irsemu.sweep, STUDY, workers=1),
    "site": from_tracer,
}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A folder of each kind, in a site: `kind` when it has finished, and `kind, stopped`."""
    root = tmp_path_factory.mktemp("kinds")
    (root / "site.csv").write_text(SITE, "utf-8")
    scenario = {"channel.site": root / "site.csv"}
    for kind in ("run", "comparison", "training"):
        COMMANDS[kind](scenario, out=root / kind)
    COMMANDS["study"](out=root / "study")
    irsemu.report(root / "run")
    stopped(irsemu.run, scenario, out=root / "run, stopped", lanes=1, count=3, **RUN)
    stopped(irsemu.compare, scenario, out=root / "comparison, stopped", count=3, **COMPARE)
    # As a kill leaves it.
    shutil.copytree(root / "run, stopped", root / "run, killed")
    for name in ("summary.json", "episodes.csv"):
        (root / "run, killed" / name).unlink()
    shutil.copytree(root / "comparison", root / "comparison, of 0.1.0")
    for name in ("comparison.json", ".irsemu-files", ".irsemu-lock"):
        (root / "comparison, of 0.1.0" / name).unlink()
    shutil.copytree(root / "training", root / "study, training/trainings" / ("0a" * 10))
    return root


def without_hidden_files(source, target):
    return Path(shutil.copytree(source, target, ignore=shutil.ignore_patterns(".*")))


def test_no_command_takes_over_a_folder_of_another_kind(made):
    held = [path for path in made.iterdir() if path.is_dir()]
    assert len(held) == 9
    for folder in held:
        before, kind = contents(folder), folder.name.partition(",")[0]
        for command in (command for name, command in COMMANDS.items() if name != kind):
            with pytest.raises(irsemu.InputError, match=f"already holds a {kind}"):
                command(out=folder)
        assert contents(folder) == before


@pytest.mark.parametrize(
    "name", ["run", "run, killed", "comparison", "comparison, of 0.1.0", "training", "study"]
)
def test_a_copy_without_hidden_files_is_overwritten_like_the_original(made, tmp_path, name):
    copy, command = without_hidden_files(made / name, tmp_path / "copy"), name.partition(",")[0]
    (copy / "notes.txt").write_text("mine")
    COMMANDS[command](out=copy)
    COMMANDS[command](out=tmp_path / "fresh")
    shown = [{n for n in contents(f) if "/." not in f"/{n}"} for f in (copy, tmp_path / "fresh")]
    assert shown[0] == shown[1] | {"notes.txt"}


@pytest.mark.parametrize("name", ["run, stopped", "run, killed", "comparison, stopped"])
def test_a_copy_without_hidden_files_resumes(made, tmp_path, name):
    copy, kind = without_hidden_files(made / name, tmp_path / "copy"), name.partition(",")[0]
    resumed = COMMANDS[kind].func(out=copy, resume=True, transport="inproc")
    assert resumed.rows("episode") == irsemu.load(made / kind).rows("episode")


@needs_torch
def test_a_copy_of_a_checkpoint_resumes(tmp_path):
    irsemu.train(out=tmp_path / "t", **DPIC)
    copy = without_hidden_files(tmp_path / "t", tmp_path / "copy")
    assert irsemu.train(out=copy, resume=True, **DPIC | {"episodes": 4}).episodes == 4


@pytest.mark.parametrize("is_released", [False, True])
def test_a_result_may_join_a_site_but_never_replaces_its_files(tmp_path, is_released):
    scenario, record = from_tracer(tmp_path), tmp_path / ".irsemu-files"
    if is_released:
        record.write_text(record.read_text().replace(', "site": true', ""))
    site = {name: (tmp_path / name).read_bytes() for name in ("scenario.toml", "site.csv")}
    for own in (scenario, tmp_path / "scenario.toml"):
        for command in (partial(irsemu.run, **RUN), COMMANDS["run"]):
            with pytest.raises(irsemu.InputError, match=r"scenario\.toml belongs to the site"):
                command(out=tmp_path)
        assert COMMANDS["run"](own, out=tmp_path).users
        assert contents(tmp_path).items() > site.items()


def test_a_site_is_written_again_over_itself(tmp_path):
    from_tracer(tmp_path)
    from_tracer(tmp_path, **{"bs.antennas": 2})
    assert irsemu.load_scenario(tmp_path / "scenario.toml").bs.antennas == 2


class Failing(irsemu.Scheme):
    """It has no `steer`."""


def test_a_comparison_is_overwritten_whole_once_the_new_one_works(cli):
    out, small = cli.folder / "c", ("--episodes", 2, "--blocks", 2, "--transport", "inproc")
    irsemu.compare(out=out, **COMPARE)
    others = {"my-own", "ra-M16", "ra-2025", "fit"}
    for name in others - {"fit"}:
        irsemu.run(out=out / name, **RUN)
    irsemu.train(out=out / "fit", **FIT)
    (out / "ra-M3/notes.txt").write_text("mine")
    before = contents(out)
    refusal = cli("compare", "--scheme=rvq", "--out=c", *small, status=2).stderr
    assert "or add --overwrite" in refusal
    with pytest.raises(irsemu.RunError, match="must define steer"):
        irsemu.compare(out=out, overwrite=True, **COMPARE | {"schemes": [Failing]})
    assert contents(out) == before
    words = ("compare", "--scheme=rvq", "--scheme=ra", "-M", 2, "--seed", 1, "--out=c", *small)
    cli(*words, "--overwrite")
    assert {path.name for path in out.glob("*/")} == {"rvq-M2", "ra-M2", "ra-M3", *others}
    assert contents(out / "ra-M3") == {"notes.txt": b"mine"}
    assert json.loads((out / "comparison.json").read_text())["schemes"] == ["rvq", "ra"]
    assert irsemu.load_result(out / "ra-M2").seed == 1
    assert (out / "ra-M2/scenario.toml").read_bytes() == before["ra-M2/scenario.toml"]
    kept = {name: text for name, text in before.items() if name.split("/")[0] in others}
    assert contents(out).items() > kept.items()


def test_no_run_of_an_overwritten_comparison_is_left_whatever_its_size(tmp_path):
    earlier = irsemu.compare(out=tmp_path, **COMPARE | {"schemes": COMPARED, "sizes": [4]})
    assert {result.scheme for result in earlier.results} == set(COMPARED)
    assert (tmp_path / "estimate-M12").is_dir()
    COMMANDS["comparison"](out=tmp_path)
    assert {path.name for path in tmp_path.glob("*/")} == {"ra-M2", "ra-M3", "plate"}


@pytest.mark.slow
def test_a_comparisons_fit_is_overwritten_unless_it_is_given(tmp_path):
    scenario, options = {"irs.groups": 2}, COMPARE | {"out": tmp_path, "schemes": ["static"]}
    irsemu.compare(scenario, **options)
    with pytest.raises(irsemu.InputError, match=r"policy\.safetensors is an input"):
        irsemu.compare(scenario, overwrite=True, policies=[tmp_path / "fit"], **options)
    irsemu.compare({"irs.groups": 5}, overwrite=True, **options)
    assert irsemu.load_scenario(tmp_path / "fit/scenario.toml").irs.groups == 5
    irsemu.compare(overwrite=True, **options)
    assert not (tmp_path / "fit").exists()
