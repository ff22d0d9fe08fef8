"""Reports: their numbers, and that a user's text stays text."""

import csv
import re
from html.parser import HTMLParser

import pytest
from conftest import needs_torch

import irsemu

HOSTILE = "=1+1 <script>alert(1)</script> $x^$"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_a_runs_page_stands_alone_and_shows_its_frame(cli):
    result = irsemu.run(
        scheme="mdpic", size=3, episodes=4, transport="inproc", out=cli.folder / "r"
    )
    cli("report", "r")
    page = Page(cli.folder / "r/report.html")
    assert len(page.links) == 5
    assert all(link.startswith("data:image/svg+xml") for link in page.links)
    assert f"{result.effective_rate_mbps:.2f} ± {result.effective_rate_ci95_mbps:.2f}" in page.text
    fields = re.findall(r"([01]+)(?:m\*|k\d) = (\d+)", page.text)
    assert [len(bits) for bits, _ in fields] == [2, 11, 11, 11]
    assert all(int(bits, 2) == int(value) for bits, value in fields)
    for name in ("rate-by-block", "timeline", "reflection"):
        assert (cli.folder / f"r/figures/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (cli.folder / f"r/figures/{name}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_a_studys_differences_are_paired_and_its_names_stay_text(tmp_path):
    (tmp_path / "s.toml").write_text(
        f"schemes = ['rvq', 'ra']\nsizes = [2]\nepisodes = 9\nblocks = 5\n"
        f"[cases.plain]\n[cases.'{HOSTILE}']\nchannel.paths = 2"
    )
    folder = irsemu.sweep(tmp_path / "s.toml", out=tmp_path / "s", workers=1).folder
    page = Page(irsemu.report(folder))
    assert "script" not in page.tags
    assert HOSTILE in page.text
    with (folder / "results.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["case"] for row in rows] == ["plain"] * 2 + [f"'{HOSTILE}"] * 2
    rvq, ra = (
        irsemu.run(scheme=name, size=2, episodes=9, blocks=5, transport="inproc")
        for name in ("rvq", "ra")
    )
    gain = rvq.episode_effective_rate_mbps - ra.episode_effective_rate_mbps
    assert float(rows[0]["difference_mbps"]) == pytest.approx(gain.mean())
    assert float(rows[0]["difference_ci95_mbps"]) == pytest.approx(2.306 * gain.std(ddof=1) / 3)


@needs_torch
@pytest.mark.slow
def test_a_training_has_a_page(tmp_path):
    done = irsemu.train(out=tmp_path, agents=1, episodes=64, blocks=5, transport="inproc")
    text = Page(irsemu.report(tmp_path)).text
    assert done.command in text
    with (tmp_path / "results.csv").open() as file:
        episodes = int(next(csv.DictReader(file))["episodes"])
    assert f"{irsemu.run(scheme='plate', episodes=episodes).rate_mbps:.2f}" in text
    with (tmp_path / "figures/training.csv").open() as file:
        last = list(csv.DictReader(file))[-1]
    assert float(last["average_mbps"]) == pytest.approx(sum(done.curve["effective_rate_mbps"]) / 2)


def test_a_folder_without_results_is_refused(cli):
    assert "holds no finished run" in cli("report", ".", status=2).stderr
