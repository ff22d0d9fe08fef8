"""Likely slips on the command line, and the help."""

import pytest

from irsemu.cli import app


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("run --scheme ra,rvq", "irsemu compare --scheme ra --scheme rvq"),
        ("compare --scheme ra,csm(bits=1,memory=0)", "--scheme ra --scheme 'csm(bits=1,memory=0)'"),
        ("run rough -M2,4 --seed 1", "irsemu compare rough -M 2 -M 4 --seed 1"),
        ("score --scheme=ra,rvq", "irsemu score --scheme ra"),
        ("run mine.py", "irsemu run --scheme mine.py:Mine"),
        ("run --scheme mine.py", "mine.py:Mine"),
        ("score ra", "irsemu score --scheme ra"),
        ("run ra", "irsemu run --scheme ra"),
        ("run study.toml", "irsemu sweep study.toml"),
        ("sweep rough", "irsemu compare rough"),
        ("score --scheme ra --task rough,large", "--scheme ra --task rough --task large"),
    ],
)
def test_the_message_says_what_to_type(cli, line, advice):
    (cli.folder / "mine.py").write_text("raise SystemExit\nclass Mine(irsemu.Scheme): pass")
    (cli.folder / "study.toml").write_text('schemes = ["ra"]')
    process = cli.fork(*line.split())
    assert process.wait() == 2
    assert process.stderr.rstrip().endswith(advice)


@pytest.mark.parametrize("name", ["", *(c.callback.__name__ for c in app.registered_commands)])
def test_the_help_has_an_example_and_no_type_for_a_switch(cli, name):
    process = cli.fork(*name.split(), "--help")
    assert process.wait() == 0
    assert f"For example: irsemu {name}" in process.stdout
    assert "bool" not in process.stdout
    assert ("robustness" in process.stdout) == (name == "sweep")


def test_what_a_scheme_prints_stays_out_of_the_json(cli):
    text = "import irsemu\nclass Talks(irsemu.schemes.Ra):\n def reset(self, lanes): print('hello')"
    (cli.folder / "mine.py").write_text(text)
    words = ("--episodes", 1, "--transport", "inproc", "--no-report")
    assert cli.json("run", "--scheme", "mine.py:Talks", *words)["name"] == "Talks"
