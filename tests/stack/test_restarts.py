"""Nodes that are killed at seeded random blocks: --wait and --resume lose nothing."""

import json
import random
import shutil
import signal
import subprocess
import time
from collections import Counter
from pathlib import Path

import psutil
import pytest
from conftest import needs_torch, wait_for

import irsemu

NODES = ("irs", "channel", "bs")
# The BS stops before a frame of the test's choosing, and says so. Progress is saved at every batch.
PAUSING = """
import itertools, os, time, bs_node.station as s, irsemu.runs.folder as k
k._SAVE_SPACING = k._LOSS_SHARE = 0
send, sent = s.BaseStation.send, itertools.count(1)
def pausing(*arguments):
    if next(sent) in {}:
        open("paused", "x").close()
        while os.path.exists("paused"):
            time.sleep(0.005)
    return send(*arguments)
s.BaseStation.send = pausing
"""


class Stack:
    """A board and a channel that come back at the same addresses."""

    def __init__(self, cli):
        self._cli, self.nodes = cli, {}
        self._start("irs", "127.0.0.1:0")
        self._start("channel", "127.0.0.1:0")

    def _start(self, node, address):
        board = ("--irs", self.nodes["irs"].address) if node == "channel" else ()
        self.nodes[node] = self._cli.fork("serve", node, "--listen", address, *board)

    def kill(self, node):
        """Kill a server, and start it again without waiting for it."""
        address = self.nodes[node].address
        self.nodes[node].kill()
        self._start(node, address)

    def survive(self, words, kills, widest_gap, seed, resuming=None):
        """Run a command to its end, while `kills` of each node strike before random frames."""
        rng, paused, done = random.Random(seed), self._cli.folder / "paused", Counter()
        victims = [node for node, count in zip(NODES, kills, strict=True) for _ in range(count)]
        rng.shuffle(victims)
        nodes = ("--channel", self.nodes["channel"].address, "--wait", 60, "--out", "broken")
        while True:
            frames = [0]
            for _ in victims:
                frames.append(frames[-1] + rng.randint(1, widest_gap))
            bs = self._cli.fork(*words, *nodes, prelude=PAUSING.format(frames))
            while (
                wait_for(lambda bs=bs: paused.exists() or bs.poll() is not None) and paused.exists()
            ):
                done[victim := victims.pop()] += 1
                bs.kill() if victim == "bs" else self.kill(victim)
                paused.unlink()
            if bs.returncode != -signal.SIGKILL:
                assert bs.returncode == 0, bs.stderr
                assert tuple(done[node] for node in NODES) == kills
                return
            begun = any((self._cli.folder / "broken").glob("*.json"))
            words = (*(resuming if resuming and begun else words), "--resume")


def contents(folder):
    """Return every file, with what depends on real time taken out."""
    files = {}
    for path in sorted(folder.rglob("[!.]*.*")):
        files[name := path.relative_to(folder)] = path.read_bytes()
        if path.name in ("summary.json", "training.json"):
            record = json.loads(files[name]) | {"wall_s": 0, "timing": 0, "folder": 0}
            files[name] = record | {"policy": (record.get("policy") or {}).get("sha256")}
        elif path.name == "checkpoint.safetensors":
            del files[name]
    return files


def assert_survives(cli, words, *plan, **options):
    stack = Stack(cli)
    cli(*words, "--channel", stack.nodes["channel"].address, "--out", "whole")
    stack.survive(words, *plan, **options)
    whole = contents(cli.folder / "whole")
    assert len(whole) >= 3
    assert contents(cli.folder / "broken") == whole


@pytest.mark.slow
def test_a_run_killed_sixty_times_leaves_the_files_of_an_unbroken_one(cli):
    words = ("run", "--scheme", "track", "-M", 2, "--episodes", 300, "--lanes", 3, "--blocks", 6)
    errors = ("--set", "feedback.bit_error_rate=0.01", "--set", "bs.pilot_symbols=2")
    assert_survives(cli, (*words, *errors), (20, 20, 20), 12, 1, resuming=["run"])
    before = contents(cli.folder / "broken")
    assert cli.json("run", "--resume", "--out", "broken")["episodes"] == 300
    assert contents(cli.folder / "broken") == before


@pytest.mark.slow
def test_a_comparison_killed_thirty_times_does_too(cli):
    schemes = ("--scheme", "plate", "--scheme", "ra", "--scheme", "greedy", "--scheme", "mdpic")
    words = ("compare", *schemes, "-M", 2, "-M", 3, "--episodes", 260, "--blocks", 12)
    assert_survives(cli, words, (10, 10, 10), 8, 2, resuming=["compare"])


@needs_torch
@pytest.mark.slow
def test_a_training_waits_for_its_nodes(cli):
    words = ("train", "--agents", 1, "--episodes", 4, "--lanes", 2, "--blocks", 20, "--threads", 1)
    assert_survives(cli, words, (3, 3, 0), 14, 3)


@pytest.mark.slow
def test_a_fit_waits_for_its_nodes(cli):
    assert_survives(cli, ("train", "--scheme", "static", "--episodes", 20), (2, 2, 0), 8, 4)


class Wanderer(irsemu.Scheme):
    """Its choices depend on all that it has been asked before."""

    rule, asked = "ra", 0

    def select(self, seen):
        self.asked += 1
        return (seen.codes[:, 0, 0].astype(int) + self.asked) % 4


def killing(at, wanted):
    def progress(done, total):
        if done in at:
            at.remove(done)
            for child in set(psutil.Process().children()) - others:
                if wanted in child.cmdline():
                    child.kill()

    others = set(psutil.Process().children())
    return progress


def test_nodes_that_a_run_started_are_started_again_and_a_scheme_notices_nothing(tmp_path):
    options = {"scheme": Wanderer, "episodes": 3, "lanes": 1, "blocks": 5}
    trace, kills = tmp_path / "trace", [7]
    result = irsemu.run(wait=60, progress=killing(kills, "channel"), trace=trace, **options)
    assert not kills
    assert result.by_block == irsemu.run(transport="inproc", **options).by_block
    lines = list(map(json.loads, trace.read_text().splitlines()[1:]))
    assert [line["session"] for line in lines if line["kind"] == "setup"] == [0, 0, 1, 1]


def test_on_a_wall_clock_the_unfinished_episode_starts_over(tmp_path):
    options = {"episodes": 2, "blocks": 4, "clock": "wall", "time_scale": 10, "out": tmp_path}
    irsemu.run(wait=60, progress=killing(kills := [6], "irs"), **options)
    assert not kills
    rows = (tmp_path / "blocks.csv").read_text().splitlines()[1:]
    assert [row[:3] for row in rows] == [f"{e},{b}" for e in range(2) for b in range(4)]


def stopped(out, at=12, **options):
    def stop(done, total):
        if done == at:
            raise KeyboardInterrupt

    options = {"episodes": 4, "lanes": 1, "blocks": 5, "transport": "inproc", "out": out} | options
    with pytest.raises(KeyboardInterrupt) as caught:
        irsemu.run(progress=stop, **options)
    assert "--resume --out" in caught.value.__notes__[-1]
    return options


def test_a_resumed_scheme_that_lost_its_memory_is_noted(tmp_path):
    class Forgetful(Wanderer):
        def reset(self, lanes):
            self.asked = 0

    for kind, noted in ((Wanderer, True), (Forgetful, False)):
        options = stopped(tmp_path / kind.__name__, scheme=kind)
        result = irsemu.run(resume=True, **options)
        assert any("not those of an unbroken run" in note for note in result.notes) == noted
        assert (result.by_block != irsemu.run(**options | {"out": None}).by_block) == noted


def test_only_what_was_begun_can_be_resumed(tmp_path):
    options = stopped(tmp_path / "r")
    before = contents(tmp_path / "r")
    for changes, message in (
        ({"seed": 1}, "seed = 0, not 1"),
        ({"scheme": "rvq"}, "scheme = 'ra', not 'rvq'"),
        ({"scenario": "off-specular"}, "channel.incident_deg"),
        ({"irs": type("Null", (irsemu.Driver,), {"apply": print}), "transport": "grpc"}, "board"),
        ({"resume": False}, "add --resume"),
    ):
        with pytest.raises(irsemu.InputError, match=message):
            irsemu.run(**options | {"resume": True} | changes)
    assert contents(tmp_path / "r") == before
    with pytest.raises(irsemu.InputError, match="holds no run to resume"):
        irsemu.run(out=tmp_path / "none", resume=True)
    (tmp_path / "r/blocks.csv").write_text("mine")
    with pytest.raises(irsemu.InputError, match="has been changed"):
        irsemu.run(**options, resume=True)


def test_the_wait_ends_for_a_node_that_stays_away_or_always_fails(cli):
    class Broken(irsemu.Driver):
        def apply(self, words):
            if any(words):
                raise OSError("bus")

    board = cli.fork("serve", "channel", "--listen", "127.0.0.1:0")
    absent = board.address
    board.kill()
    for nodes in ({"channel": absent}, {"irs": Broken}):
        began = time.monotonic()
        with pytest.raises(irsemu.RunError) as caught:
            irsemu.run(wait=1.5, **nodes)
        assert time.monotonic() - began >= 1.5
        assert caught.value.__notes__ == ["Gave up after the 1.5 s of --wait."]


@pytest.mark.parametrize("own_board", [True, False])
def test_servers_do_not_go_idle_while_their_client_computes(cli, own_board):
    idle = ("--listen", "127.0.0.1:0", "--idle-exit", 0.3)
    board = cli.fork("serve", "irs", *idle)
    leads = ("--irs", board.address)
    channel = cli.fork("serve", "channel", *idle, *leads * own_board)
    slow = (
        "import time, bs_node.fitting.site as s; f = s.fit_prior\n"
        "s.fit_prior = lambda *a, **k: (time.sleep(2), f(*a, **k))[1]"
    )
    words = ("--scheme", "static", "--episodes", 10, "--channel", channel.address)
    fit = cli.fork("train", *words, *leads * (not own_board), prelude=slow)
    assert fit.wait() == 0, fit.stderr
    assert channel.wait(20) == board.wait(20) == 0


THINKER = """
const grpc = require('@grpc/grpc-js'), loader = require('@grpc/proto-loader');
const definition = loader.loadSync('irsemu/v1/channel.proto', { includeDirs: ['../../proto'] });
const { ChannelService } = grpc.loadPackageDefinition(definition).irsemu.v1;
const options = { 'grpc.enable_http_proxy': 0 };
const plain = grpc.credentials.createInsecure();
const call = new ChannelService(process.argv[1], plain, options).Session();
call.on('error', (error) => { console.log(error.message); process.exit(0); });
call.on('data', (reply) => {
  if (reply.started) { console.log('started'); process.exit(0); }
  console.log(reply.ready.antennas);
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, Number(process.argv[2]));
  call.write({ start: { lanes: 1 } });
});
const codebook = { rule: 1, size: 4, groups: 10 };
call.write({ setup: { scenarioJson: '{}', codebook, lanes: 1, clock: 1 } });
"""


@pytest.mark.skipif(not shutil.which("node"), reason="needs Node.js")
@pytest.mark.slow
def test_keepalive_sets_how_long_a_client_may_compute(cli, servers):
    thinkers = []
    for keepalive_s, thought_ms in ((1, 3000), (30, 7500)):
        words = ("--listen", "127.0.0.1:0", "--irs", servers[0], "--keepalive", keepalive_s)
        channel = cli.fork("serve", "channel", *words)
        command = ["node", "-e", THINKER, channel.address, str(thought_ms)]
        folder = Path(__file__).parents[2] / "examples/js-board"
        thinkers += [
            channel,
            subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True),
        ]
    strict, dropped, _, kept = thinkers
    assert kept.communicate(timeout=60)[0] == "5\nstarted\n"
    assert "RESOURCE_EXHAUSTED" in dropped.communicate(timeout=60)[0]
    assert "answered no ping for 1 s (--keepalive)" in strict.stderr
