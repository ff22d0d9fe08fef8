"""Users' own schemes, the Gymnasium environment, and the examples."""

import re
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from conftest import needs_torch
from gymnasium.utils.env_checker import check_env

import irsemu
import irsemu.gym

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"


def output(*words, **options):
    return subprocess.check_output([sys.executable, *map(str, words)], text=True, **options)


def test_the_example_scheme_runs_through_the_real_stack(cli):
    (cli.folder / "mine.py").write_text((EXAMPLES / "my_scheme.py").read_text())
    theirs = cli.json("run", "--scheme", "mine:FollowTheLeader", "--episodes", 100)
    assert (theirs["transport"], theirs["feedback_bits"]) == ("grpc", 46)
    assert (
        theirs["rate_mbps"] > irsemu.run(scheme="rvq", episodes=100, transport="inproc").rate_mbps
    )


@pytest.mark.parametrize(
    ("body", "status", "message"),
    [
        (
            "def steer(self, seen): return 1 / 0",
            1,
            r"raised ZeroDivisionError: .* at .*mine\.py, line 3",
        ),
        ("def steer(self, seen): seen.codes[:] = 0", 1, "read-only"),
        ("rule = 'random'", 2, "rule must be one of"),
        ("def (", 2, "cannot import it: SyntaxError"),
    ],
)
def test_a_fault_in_a_users_scheme_is_one_line(cli, body, status, message):
    (cli.folder / "mine.py").write_text(f"import irsemu\nclass Mine(irsemu.Scheme):\n  {body}")
    done = cli("run", "--scheme", "mine.py:Mine", "--transport", "inproc", status=status)
    assert re.search(message, done.stderr)


@pytest.mark.filterwarnings("error")
def test_the_environment_passes_gymnasiums_checker():
    check_env(gymnasium.make("irsemu/Dpic-v0", blocks=5).unwrapped)


def test_the_environment_is_the_emulator_with_the_papers_reward(tmp_path):
    class Repeats(irsemu.Scheme):
        def steer(self, seen):
            return np.full((1, 1), 7)

    irsemu.run(
        scheme=Repeats, size=1, episodes=1, blocks=9, seed=4, transport="inproc", out=tmp_path
    )
    rates = np.genfromtxt(tmp_path / "blocks.csv", delimiter=",", names=True)["rate_mbps"]
    step_pf = Repeats(irsemu.Scenario()).directions[7] * 2.3 / 65535
    env = gymnasium.make("irsemu/Dpic-v0", blocks=8)
    observation, _ = env.reset(seed=4, options={"episode": 0})
    for block in range(8):
        wanted_pf = observation[10:] + step_pf
        observation, reward, terminated, truncated, info = env.step(step_pf / 0.575)
        clipped = np.count_nonzero((wanted_pf < 0.4) | (wanted_pf > 2.7))
        assert reward == pytest.approx(rates[block + 1] / 10 - clipped)
        assert info["rate_mbps"] == pytest.approx(rates[block])
        np.testing.assert_allclose(observation[10:], wanted_pf.clip(0.4, 2.7), atol=1e-6)
        assert (terminated, truncated) == (False, block == 7)
    assert clipped > 0


@needs_torch
@pytest.mark.slow
def test_stable_baselines_learns_on_it(tmp_path):
    printed = output(EXAMPLES / "train_sb3.py", 6144, cwd=tmp_path)
    gains = re.findall(r"a gain of (\S+) ± (\S+);", printed)
    # So short a training shows first where there are several codewords to choose from.
    assert float(gains[2][0]) > 2 * float(gains[2][1]), printed


@needs_torch
@pytest.mark.slow
def test_a_small_network_learns_to_write(tmp_path):
    assert len((EXAMPLES / "train_writer.py").read_text().splitlines()) < 40
    lines = output(EXAMPLES / "train_writer.py", 100, cwd=tmp_path).splitlines()
    rates = {line.split()[0]: float(line.split()[1]) for line in lines}
    # Untrained, it has about 25.
    assert rates["plate"] < 35 < rates["Learned"] < rates["track-write"]


@pytest.mark.slow
def test_the_notebook_runs_in_a_kernel_and_leaves_a_figure(tmp_path):
    import nbclient
    import nbformat

    notebook = nbformat.read(EXAMPLES / "scheme_to_figure.ipynb", 4)
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    *_, figure, table = (cell.outputs for cell in notebook.cells if cell.cell_type == "code")
    assert "image/png" in figure[-1].data
    assert "100 & Mutate & 4 & $" in table[0].text
    assert (tmp_path / "rate-by-elements.pdf").read_bytes().startswith(b"%PDF")


@needs_torch
@pytest.mark.slow
def test_the_findings_script_compares_every_size(tmp_path):
    printed = output(EXAMPLES / "findings.py", tmp_path, "--quick", "--scenario", "off-specular")
    assert re.findall(r"^  M = (\d+), mdpic: rate over", printed, re.M) == [
        "1",
        "2",
        "3",
        "4",
        "8",
        "16",
    ]


@pytest.mark.slow
def test_the_example_files_and_the_python_pages_code_run(tmp_path):
    assert irsemu.run(EXAMPLES / "scenario.toml", episodes=2, transport="inproc").codebook_size == 3
    assert irsemu.sweep(EXAMPLES / "study.toml", out=tmp_path, workers=1).points == 48
    codes = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.S)
    *rates, over_tracker, over_plate = map(float, output("-c", "\n".join(codes)).split())
    assert len(rates) == 3
    assert over_tracker < 0 < over_plate


def test_links_between_the_pages_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name} links to {target}"
            if anchor:
                titles = re.findall(r"^#+ (.*)", path.read_text(), re.M)
                assert anchor in [
                    re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles
                ]
