"""`irsemu live`, through its socket and in a real browser."""

import http.client
import json
import re
import signal
import socket
import time
from contextlib import contextmanager

import numpy as np
import pytest
from conftest import slow
from playwright.sync_api import expect
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

import irsemu
from irsemu.live.privacy import Censor

DRIVER = """
import irsemu
class Small(irsemu.Driver):
    max_groups = 16
    def apply(self, words):
        if open("secret/orders.txt").read() == "fail":
            raise OSError("/home/somebody/secret notes.txt is gone")
"""


def serve(cli, *words, block_s=0.1):
    process = cli.fork("live", "--listen", "127.0.0.1:0", "--block-seconds", block_s, *words)
    process.host = process.address.split("/")[2]
    return process


class Viewer:
    def __init__(self, link):
        self.link, self.heard = link, []

    def send(self, do, **settings):
        self.link.send(json.dumps({"do": do, "settings": settings}))

    def until(self, condition):
        deadline = time.monotonic() + 60
        while True:
            self.heard.append(self.link.recv(deadline - time.monotonic()))
            if condition(state := json.loads(self.heard[-1])):
                return state

    def block(self, number):
        return self.until(lambda s: s.get("block") and s["block"]["block"] >= number)


@contextmanager
def viewing(process):
    origin = f"http://{process.host}"
    with connect(f"ws://{process.host}/link", origin=origin, proxy=None, max_size=None) as link:
        yield Viewer(link)


def blocks_of(folder, **asked):
    irsemu.run(episodes=1, blocks=6, transport="inproc", out=folder, **asked)
    return np.genfromtxt(folder / "blocks.csv", delimiter=",", names=True)


def test_the_view_has_a_runs_numbers_and_a_pause_costs_no_block(cli, tmp_path):
    damaged = {"scenario": "off-specular", "feedback.bit_error_rate": 0.1}
    truth = blocks_of(tmp_path / "run", scenario=damaged, scheme="mdpic", size=3)
    with viewing(serve(cli, block_s=0.4)) as viewer:
        viewer.send("pause")
        viewer.send("restart", scenario="off-specular", size=3, bit_error_rate=0.1)
        shown = [viewer.until(lambda s: s["block"] and s["link"]["size"] == 3)]
        with pytest.raises(TimeoutError):
            viewer.link.recv(1.2)
        for number in range(1, 6):
            viewer.send("step")
            shown.append(viewer.block(number))
    blocks, history = [state["block"] for state in shown], shown[-1]["history"]
    assert [block["block"] for block in blocks] == list(range(6))
    for key, column in (("effective", "effective_rate_mbps"), ("drift_pf", "drift_pf")):
        assert [row[key] for row in history] == pytest.approx(truth[column], abs=1e-4)
    assert [block["frame"]["chosen"] for block in blocks] == truth["chosen"].tolist()
    assert truth["drift_pf"][-1] > 0
    assert any(block["frame"]["sent"] != block["frame"]["arrived"] for block in blocks)
    for block in blocks:
        received = min(int(block["frame"]["arrived"][:2], 2), 2)
        assert block["applied"] == block["sounded"][received]
        assert len(block["frame"]["sent"]) == 2 + 3 * 11
    for name in ("plate", "genie"):
        theirs = blocks_of(tmp_path / name, scenario=damaged, scheme=name)["rate_mbps"]
        assert [row[name] for row in history] == pytest.approx(theirs, abs=1e-4)


@pytest.mark.slow
def test_the_view_shows_held_blocks_live_and_from_a_trace(cli, tmp_path):
    held = {"scenario": {"feedback.every_blocks": 3}, "scheme": "ra", "trace": tmp_path / "trace"}
    truth = blocks_of(tmp_path / "run", **held)["effective_rate_mbps"]
    for words in (("--scheme", "ra", "--set", "feedback.every_blocks=3"), ("--trace", "trace")):
        with viewing(serve(cli, *words)) as viewer:
            state = viewer.block(5)
        assert [row["effective"] for row in state["history"][:6]] == pytest.approx(truth, abs=1e-4)
        assert state["block"]["held"] == (state["block"]["block"] % 3 > 0)


def test_a_chosen_scenario_brings_its_own_bit_errors_and_size(cli):
    with viewing(serve(cli)) as viewer:
        for scenario, rate, size in (("rough", 0.001, 4), ("one-bit", 0, 16)):
            viewer.send("restart", scenario=scenario)
            state = viewer.until(lambda s, name=scenario: s["settings"]["scenario"] == name)
            assert state["settings"]["bit_error_rate"] == rate
            assert state["settings"]["size"] == size


def test_only_its_own_page_gets_in_and_only_listed_names_are_taken(cli):
    (cli.folder / "evil.py").write_text("open('ran', 'w')")
    process = serve(cli, "--scheme", "ra")

    def status(path="/", **headers):
        connection = http.client.HTTPConnection(process.host, timeout=20)
        connection.request("GET", path, headers=headers)
        return connection.getresponse().status

    assert [status(), status(Host="localhost:1"), status("/live.js")] == [200] * 3
    assert status(Host="other.example") == status(Origin="http://other.example") == 403
    assert status("/../server.py") == status("/page/index.html") == 404
    for origin in (None, "null", "http://other.example", "http://127.0.0.1:1"):
        with pytest.raises(InvalidStatus, match="403"):
            connect(f"ws://{process.host}/link", origin=origin, proxy=None).close()
    with viewing(process) as viewer:
        for settings in (
            *({"scheme": "evil.py:X"}, {"scenario": "evil.py"}, {"policy": "evil.py"}),
            *({"size": 0}, {"size": 129}, {"bit_error_rate": float("nan")}),
        ):
            viewer.send("restart", **settings)
            viewer.until(lambda state: "rejected" in state)
        viewer.link.send("[" * 2000)
        viewer.until(lambda state: "rejected" in state)
        assert viewer.block(2)["settings"]["scheme"] == "RA"
    assert not (cli.folder / "ran").exists()
    taken = cli("live", "--listen", process.host, status=1)
    assert "cannot listen" in taken.stderr


@pytest.mark.slow
def test_a_viewer_that_reads_nothing_holds_up_neither_the_blocks_nor_the_end(cli):
    large = ["--set", "irs.columns=64", "--set", "irs.groups=1024", "-M", 64]
    process = serve(cli, "one-bit", "--scheme", "rvq", *large, block_s=0.02)
    with socket.socket() as stuck:
        stuck.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        stuck.connect(("127.0.0.1", int(process.host.split(":")[1])))
        stuck.sendall(
            f"GET /link HTTP/1.1\r\nHost: {process.host}\r\nOrigin: http://{process.host}\r\n"
            "Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\n"
            f"Sec-WebSocket-Key: {'A' * 22}==\r\n\r\n".encode()
        )
        assert stuck.recv(12) == b"HTTP/1.1 101"
        # A state has 400 kB, so this is far more than the sockets' buffers hold.
        with viewing(process) as viewer:
            viewer.block(40)
        assert process.kill(signal.SIGINT) == 0
    assert "Traceback" not in process.stderr


@pytest.mark.slow
def test_a_boards_refusal_appears_with_its_rule_and_without_a_path(cli):
    (folder := cli.folder / "secret").mkdir()
    (folder / "hidden.py").write_text(DRIVER)
    (folder / "orders.txt").write_text("")
    process = serve(cli, "--irs", folder / "hidden.py:Small", "--scheme", "ra")
    with viewing(process) as viewer:
        assert "Small" in viewer.block(0)["link"]["board"]
        for settings, rule in (
            ({"scenario": "one-bit"}, "limit"),
            ({"scenario": "paper", "scheme": "MDPIC", "size": 45}, "overhead"),
        ):
            viewer.send("restart", **settings)
            viewer.until(lambda s, rule=rule: s["problem"] and s["problem"]["rule"] == rule)
        viewer.send("restart", size=2)
        viewer.block(0)
        (folder / "orders.txt").write_text("fail")
        assert viewer.until(lambda state: state["problem"])["problem"]["rule"] == "board-lost"
        (folder / "orders.txt").write_text("")
        viewer.send("restart", scheme="MDPIC", scenario="one-bit")
        viewer.until(lambda s: s["problem"] and "trained with" in s["problem"]["text"])
        viewer.send("restart", scenario="paper")
        viewer.block(1)
    assert not re.search(r"secret|hidden|somebody|\.py|safetensors|127\.0", "".join(viewer.heard))
    assert "secret notes.txt is gone" in process.stderr


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("board on /dev/ttyUSB0", "board on …"),
        (r"cannot open C:\Users\a\cell.csv: gone", "cannot open …: gone"),
        ("pkg.mine:Mine, and my dir/x.py:X, at 10.0.0.1:50051", "Mine, and X, at …"),
        ("λ/10 at 3 km/h gives 4 Mbit/s: irs.groups is 10", None),
    ],
)
def test_what_the_page_may_not_name(text, shown):
    assert Censor(["my dir/x.py:X"])(text) == (shown or text)


@pytest.mark.parametrize("scheme", ["mdpic", "track-write"])
@pytest.mark.slow
def test_a_trace_replays_as_it_ran(cli, tmp_path, scheme):
    trace, lossy = tmp_path / "run.jsonl", {"feedback.frame_loss_rate": 0.4}
    truth = blocks_of(tmp_path / "run", scenario=lossy, scheme=scheme, size=2, trace=trace)
    text = trace.read_text()
    trace.write_text(text + '{"time_ns": 1, "ses', "utf-16", newline="\r\n")
    with viewing(serve(cli, "--trace", trace, block_s=0.02)) as viewer:
        state = viewer.until(lambda state: state["status"] == "ended")
    assert state["link"]["scheme"].lower() == scheme
    for key, column in (("effective", "effective_rate_mbps"), ("drift_pf", "drift_pf")):
        assert [row[key] for row in state["history"]] == pytest.approx(truth[column], abs=1e-4)
    trace.write_text(text.replace('"lanes": 1', '"lanes": []'))
    assert "line 2 of the trace is damaged" in cli("live", "--trace", trace, status=2).stderr
    assert "summary.json" in cli("live", "--trace", "run/summary.json", status=2).stderr


def test_a_released_trace_replays(cli, stored):
    with viewing(serve(cli, "--trace", next(stored.rglob("*.jsonl")), block_s=0.02)) as viewer:
        state = viewer.until(lambda state: state["status"] == "ended")
    assert state["problem"] is None
    assert state["block"]["rates"]["genie"] > state["block"]["rates"]["effective"] > 0


@pytest.mark.parametrize("width", [1280, *slow(360)])
def test_the_page_works_in_a_browser(cli, browser, width):
    process, trouble, fetched = serve(cli, block_s=0.5), [], []
    page = browser.new_page(viewport={"width": width, "height": 800})
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("console", lambda message: trouble.append(message.text))
    page.on("request", lambda request: fetched.append(request.url))
    expect.set_options(timeout=20_000)
    page.goto(process.address)
    page.get_by_role("button", name="Pause").click()
    page.get_by_label("Codewords M").fill("3")
    page.get_by_label("Codewords M").press("Tab")
    expect(page.locator("#frame-title")).to_have_text("35 of 35 bits sent")
    expect(page.locator("#status")).to_have_text("Paused · episode 0, block 1")
    expect(page.locator("#phase")).to_have_text("data")
    before = page.locator("#surface").inner_html()
    page.get_by_role("button", name="Step").click()
    expect(page.locator("#status")).to_have_text("Paused · episode 0, block 2")
    expect(page.locator("#phase")).to_have_text("data")
    assert page.locator("#surface").inner_html() != before
    counts = {"#surface rect": 10, "#codewords i": 3, "#frame .crossed": 35, "#rates polyline": 3}
    assert {place: page.locator(place).count() for place in counts} == counts
    data, whole = (
        page.locator(place).bounding_box()["width"] for place in ("#whole .data", "#whole")
    )
    assert 0.91 < data / whole < 0.935

    page.get_by_label("Sound every N blocks").fill("2")
    page.get_by_label("Sound every N blocks").press("Tab")
    expect(page.locator("#status")).to_have_text("Paused · episode 0, block 1")
    page.get_by_role("button", name="Step").click()
    expect(page.locator("#phase")).to_have_text("held: data throughout")
    expect(page.locator("#frame b")).to_have_count(0)
    page.get_by_label("Sound every N blocks").fill("1")
    page.get_by_label("Sound every N blocks").press("Tab")

    page.get_by_label("Scenario").select_option("one-bit")
    expect(page.get_by_role("alert")).to_contain_text("the policy was trained with")
    page.get_by_label("Scheme").select_option("greedy")
    expect(page.locator("#surface rect")).to_have_count(256)
    assert "50%" in page.locator("#colours").get_attribute("style")
    page.get_by_label("Bit error rate").fill("0.2")
    page.get_by_label("Bit error rate").press("Tab")
    expect(page.locator("#frame .flipped").first).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert trouble == []
    assert all(url.startswith(process.address) for url in fetched)
    process.kill(signal.SIGINT)
    expect(page.locator("#status")).to_contain_text("irsemu has stopped")


@pytest.mark.slow
def test_the_page_shows_each_of_several_users(cli, browser):
    truth = irsemu.run("downlink", scheme="beams", episodes=1, blocks=1, transport="inproc")
    process = serve(cli, "downlink", "--scheme", "beams", block_s=0.5)
    page = browser.new_page()
    expect.set_options(timeout=20_000)
    page.goto(process.address)
    page.get_by_role("button", name="Pause").click()
    page.get_by_role("button", name="Restart").click()
    expect(page.locator("#status")).to_have_text("Paused · episode 0, block 1")
    expect(page.locator("#users-hint")).to_contain_text(f"fairness is {truth.fairness:.2f}")
    shown = list(map(float, page.locator("#users b").all_inner_texts()))
    assert shown == pytest.approx(truth.by_user["effective_rate_mbps"], rel=0.05, abs=1e-4)
