"""No command loses a user's file, and each has its folder alone."""

import errno
import json
import signal
from functools import partial

import pytest
from conftest import needs_torch, wait_for

import irsemu
from irsemu.results.unrecorded import CELL_PLOT, JUNIT, begins_with, is_saved_table

RUN = {"episodes": 2, "blocks": 2, "transport": "inproc"}
FIT = {"scheme": "static", "episodes": 10, "transport": "inproc"}
DPIC = {"agents": 1, "episodes": 2, "blocks": 2, "transport": "inproc"}
SMALL = ("--episodes", 2, "--blocks", 2, "--transport", "inproc")
TABLES = {"cell.csv": b"mine", "site.csv": b"also mine", "bias.csv": b"and this"}
STUDY = "schemes = ['ra']\nepisodes = 2\nblocks = 2\n"


def contents(folder):
    return {str(p.relative_to(folder)): p.is_file() and p.read_bytes() for p in folder.rglob("*")}


def filled(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


@pytest.mark.parametrize(
    ("command", "options"),
    [
        (irsemu.run, RUN | {"overwrite": True}),
        (irsemu.train, FIT | {"resume": True}),
        (irsemu.train, FIT | {"overwrite": True}),
        pytest.param(irsemu.train, DPIC | {"resume": True}, marks=needs_torch),
        pytest.param(irsemu.train, DPIC | {"overwrite": True}, marks=needs_torch),
    ],
)
def test_a_users_files_are_neither_deleted_nor_replaced(tmp_path, command, options):
    own = TABLES | {"scenario.toml": b"bs.antennas = 2"}
    lab = filled(tmp_path, own)
    with pytest.raises(irsemu.InputError, match=r"scenario\.toml was not written there by irsemu"):
        command(out=lab, **options)
    with pytest.raises(irsemu.InputError, match=r"scenario\.toml is an input"):
        command(lab / "scenario.toml", out=lab, **options)
    assert contents(lab) == own
    (lab / "scenario.toml").unlink()
    command(out=lab, **options)
    assert contents(lab).items() > TABLES.items()


def test_an_edited_file_or_a_link_is_the_users(tmp_path):
    folder = tmp_path / "r"
    irsemu.run(out=folder, **RUN)
    (folder / "episodes.csv").write_text("with my remarks")
    before = contents(folder)
    with pytest.raises(irsemu.InputError, match=r"episodes\.csv has been changed"):
        irsemu.run(out=folder, overwrite=True, **RUN)
    assert contents(folder) == before
    (folder / "episodes.csv").unlink()
    (folder / "blocks.csv").rename(tmp_path / "kept.csv")
    (folder / "blocks.csv").symlink_to(tmp_path / "kept.csv")
    with pytest.raises(irsemu.InputError, match=r"blocks\.csv was not written there"):
        irsemu.run(out=folder, overwrite=True, **RUN)


def test_a_record_cannot_name_a_file_outside_its_folder(tmp_path):
    irsemu.report(irsemu.run(out=tmp_path / "r", **RUN).folder)
    (tmp_path / "thesis.tex").write_text("mine")
    with (tmp_path / "r/.irsemu-files").open("a") as record:
        record.write('{"file": "figures/../../thesis.tex", "sha256": null}\n{"file": "cut sh')
    irsemu.run(out=tmp_path / "r", overwrite=True, **RUN)
    assert (tmp_path / "thesis.tex").read_text() == "mine"
    assert not {"report.html", "figures"} & contents(tmp_path / "r").keys()


def test_a_folders_own_scenario_is_rerun_but_not_replaced(cli, stored):
    before, words = contents(stored / "run"), ("stored/run/scenario.toml", "--out", "stored/run")
    done = cli("run", *words, "--overwrite", "-M", 2, *SMALL, status=2)
    assert "is an input of this command" in done.stderr
    assert contents(stored / "run") == before
    assert cli.json("run", *words, "--overwrite", *SMALL)["episodes"] == 2
    for name in ("scenario.toml", *TABLES):
        assert (stored / "run" / name).read_bytes() == before[name]


def test_released_folders_are_overwritten_but_not_what_a_user_added(stored):
    irsemu.run(out=stored / "run", overwrite=True, **RUN)
    assert irsemu.load_result(stored / "run").episodes == 2
    assert not TABLES.keys() & contents(stored / "run").keys()
    for name in ("fit", "training"):
        filled(stored / name, TABLES)
        irsemu.train(out=stored / name, overwrite=True, **FIT)
        assert contents(stored / name).items() > TABLES.items()
    assert not (stored / "training/checkpoint.safetensors").exists()
    assert irsemu.sweep(stored / "study.toml", out=stored / "study", workers=1).computed == 0


def test_an_edited_scenario_in_a_released_folder_is_the_users(stored):
    with (stored / "run/scenario.toml").open("a") as file:
        file.write("# as in figure 3\n")
    with pytest.raises(irsemu.InputError, match=r"scenario\.toml was not written there"):
        irsemu.run(out=stored / "run", overwrite=True, **RUN)


def test_a_run_that_fails_at_once_leaves_the_earlier_result(tmp_path):
    irsemu.run(out=tmp_path, **RUN)
    before = contents(tmp_path)
    with pytest.raises(irsemu.RunError, match="must define steer"):
        irsemu.run(scheme=irsemu.Scheme, out=tmp_path, overwrite=True, **RUN)
    assert contents(tmp_path) == before


def test_a_folder_is_held_alone_and_freed_by_a_kill(cli):
    folder = cli.folder / "r"
    first = cli.start(
        "run", "--episodes", 10**7, "--lanes", 1, "--transport", "inproc", "--out", "r"
    )
    wait_for((folder / "blocks.csv").exists)
    for attempt in (
        lambda: irsemu.run(out=folder, overwrite=True, **RUN),
        lambda: irsemu.train(out=folder, overwrite=True, **FIT),
        lambda: irsemu.report(folder),
    ):
        with pytest.raises(irsemu.InputError, match="another irsemu is writing"):
            attempt()
    first.kill()
    first.wait()
    irsemu.run(out=folder, overwrite=True, **RUN)
    assert (folder / "blocks.csv").read_text().count("\n") == 5


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        (("run", "--scheme", "nothing"), 2, "'nothing' is not file.py:Class"),
        (("run", "--irs", "/dev/absent", "--out", "a/b/c"), 1, "/dev/absent is not connected"),
        (("compare", "--scheme=ra", "--irs=/dev/absent", "--out=a/b"), 1, "is not connected"),
        (("train", "--resume", "--agents", 0, "--out", "a/b"), 2, "agents: should be"),
        (("sweep", "paper", "--scheduler", "tcp://127.0.0.1:port"), 2, "tcp://127.0.0.1:port"),
        (("run", "--scheme", "ra", "--scheme", "rvq"), 2, "--scheme is given 2 times"),
        (("export", "--scheme=ra", "--scheme", "rvq"), 2, "--scheme is given 2 times"),
    ],
)
def test_a_refused_command_leaves_nothing(cli, words, status, cause):
    assert cause in cli(*words, status=status).stderr
    assert not contents(cli.folder)


def test_another_option_that_is_repeated_is_not_dropped_in_silence(cli):
    done = cli("run", "--episodes", 9, *SMALL, "--json")
    assert json.loads(done.stdout)["episodes"] == 2
    assert "--episodes is given 2 times; the last counts" in done.stderr


@pytest.mark.parametrize("cause", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_where_there_are_no_locks_a_command_warns_and_goes_on(cli, cause):
    lockless = f"import fcntl\ndef flock(*_): raise OSError({cause}, 'no')\nfcntl.flock = flock"
    done = cli.fork("compare", "--scheme=ra", "--out=c", *SMALL, prelude=lockless)
    assert done.wait() == 0, done.stderr
    assert done.stderr.count("file system has no locks") == 1
    assert len(irsemu.load(cli.folder / "c").results) == 2


@pytest.mark.slow
def test_an_edited_study_leaves_no_stale_figure_and_spares_the_users(tmp_path):
    study, out = tmp_path / "s.toml", tmp_path / "s"
    study.write_text(STUDY + "grid.channel.paths = [1, 2]")
    irsemu.report(irsemu.sweep(study, out=out, workers=1).folder)
    filled(out, {"figures/mine.png": b"mine"})
    assert (out / "figures/effective-rate-by-channel-paths.pdf").exists()
    irsemu.sweep(study, out=out, workers=1)
    assert (out / "report.html").exists()
    study.write_text(STUDY + "grid.channel.paths = [1]")
    irsemu.sweep(study, out=out, workers=1)
    assert not (out / "report.html").exists()
    assert contents(out / "figures") == {"mine.png": b"mine"}
    filled(out, {"results.csv": b"mine"})
    with pytest.raises(irsemu.InputError, match=r"results\.csv was not written there"):
        irsemu.report(out)


def test_a_folder_without_its_record_is_replaced_whole(tmp_path):
    irsemu.report(irsemu.run(out=tmp_path, **RUN).folder)
    (tmp_path / ".irsemu-files").unlink()
    irsemu.run(out=tmp_path, overwrite=True, **RUN)
    assert not {"report.html", "results.csv", "figures"} & contents(tmp_path).keys()


@pytest.mark.slow
def test_single_files_replace_only_their_own_kind(cli, servers):
    own = {"c.csv": b"c_pf,re,im\n1,1,0\n2,0,1\n", "c.png": b"a photograph", "r.xml": b"<mine/>"}
    filled(cli.folder, own | {f"s/{pf}pF.s1p": b"# GHz S RI R 50\n5.195 1 0\n" for pf in (1, 2)})
    for words, name, is_ours in (
        (("cell", "import", "s", "--overwrite", "--out"), "c.csv", is_saved_table),
        (("cell", "show", "--overwrite", "--out"), "c.png", partial(begins_with, CELL_PLOT)),
        (
            ("conform", "irs", "--target", servers[0], "--case", "B1", "--junit"),
            "r.xml",
            partial(begins_with, JUNIT),
        ),
    ):
        assert "was not written by irsemu" in cli(*words, name, status=2).stderr
        cli(*words, f"new-{name}")
        assert is_ours(cli.folder / f"new-{name}")
    assert contents(cli.folder).items() > own.items()


def test_one_long_episode_that_is_stopped_gets_a_summary(cli):
    run = cli.start(
        "run", "--episodes", 1, "--blocks", 10**8, "--transport", "inproc", "--out", "r"
    )
    rows = cli.folder / "r/blocks.csv"
    wait_for(lambda: rows.exists() and rows.stat().st_size > 1000)
    run.send_signal(signal.SIGINT)
    assert run.wait(30) == 130
    kept = irsemu.load_result(cli.folder / "r")
    assert f"Kept 1 of 1 episodes, of {kept.blocks} blocks each, in r." in run.stderr.read()
    assert (kept.error, rows.read_text().count("\n")) == ("interrupted", kept.blocks + 1)
    whole = irsemu.run(episodes=1, blocks=kept.blocks, transport="inproc")
    assert kept.effective_rate_mbps == pytest.approx(whole.effective_rate_mbps)


def test_a_stopped_study_says_what_it_kept(cli):
    (cli.folder / "long.toml").write_text(f"schemes = ['ra']\nseeds = {list(range(100))}")
    sweep = cli.start("sweep", "long.toml", "--workers", 1)
    wait_for(lambda: list(cli.folder.glob("results/long/points/*.json")))
    sweep.send_signal(signal.SIGINT)
    assert sweep.wait(30) == 130
    kept = len(list(cli.folder.glob("results/long/points/*.json")))
    assert f"stopped. Kept {kept} points in results/long." in sweep.stderr.read()
