"""Real processes that are killed, frozen, late or crowded."""

import json
import os
import signal
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from conftest import gone, slow, wait_for

import irsemu
from bs_node.schemes.ra import RandomAdjacency
from bs_node.station import BaseStation
from irs_link.rpc.client import RemoteChannel
from irs_link.waiting import Countdown

SMALL = {"episodes": 4, "blocks": 5}
ENDLESS = ("run", "--episodes", 10**6, "--lanes", 2, "--blocks", 5, "--out", "r")
NAMES = {"irs": "IRS board", "channel": "the channel at"}


def under_way(cli, *words):
    process, rows = cli.start(*ENDLESS, *words), cli.folder / "r/blocks.csv"
    wait_for(lambda: rows.exists() and rows.read_text().count("\n") > 30)
    return process


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"127.0.0.1:{probe.getsockname()[1]}"


def expected_mbps():
    return irsemu.run(transport="inproc", **SMALL).rate_mbps


def assert_finished_episodes_are_kept(folder):
    kept = irsemu.load_result(folder)
    assert kept.error
    unbroken = irsemu.run(episodes=kept.episodes, blocks=5, lanes=2, transport="inproc")
    np.testing.assert_array_equal(kept.episode_rate_mbps, unbroken.episode_rate_mbps)


def test_nodes_start_in_any_order(cli):
    board, channel = free_address(), free_address()
    with ThreadPoolExecutor() as pool:
        run = pool.submit(irsemu.run, channel=channel, **SMALL)
        cli.serve("channel", "--irs", board, listen=channel)
        cli.serve("irs", listen=board)
        assert run.result().rate_mbps == expected_mbps()


@pytest.mark.parametrize("fault", [signal.SIGKILL, *slow(signal.SIGSTOP)])
@pytest.mark.parametrize("node", ["irs", "channel"])
def test_a_lost_server_is_named_and_the_other_serves_on(cli, node, fault):
    nodes = {"irs": cli.serve("irs")}
    options = {"irs": (), "channel": ("--irs", nodes["irs"].address)}
    nodes["channel"] = cli.serve("channel", *options["channel"])
    run = under_way(cli, "--channel", nodes["channel"].address)
    nodes[node].send_signal(fault)
    assert run.wait(10) == 1
    message = run.stderr.read()
    assert NAMES[node] in message.partition("(says")[0]
    assert "Traceback" not in message
    assert "--wait SECONDS" in message
    assert "--resume --out r" in message
    assert_finished_episodes_are_kept(cli.folder / "r")
    if node == "channel":
        assert "went away" in nodes["irs"].stderr.readline()
    nodes[node].kill()
    nodes[node].wait()
    cli.serve(node, *options[node], listen=nodes[node].address)
    assert irsemu.run(channel=nodes["channel"].address, **SMALL).rate_mbps == expected_mbps()


@pytest.mark.parametrize("fault", [signal.SIGKILL, *slow(signal.SIGSTOP)])
def test_servers_free_the_session_of_a_lost_base_station(cli, servers, fault):
    channel = cli.serve("channel", "--irs", servers[0], "--max-sessions", 1)
    under_way(cli, "--channel", channel.address).send_signal(fault)

    def serves():
        try:
            return irsemu.run(channel=channel.address, **SMALL)
        except irsemu.RunError:
            return None

    assert wait_for(serves, 10).rate_mbps == expected_mbps()


@pytest.mark.parametrize("frozen", [False, True])
def test_no_child_outlives_a_killed_parent(cli, frozen):
    run = under_way(cli)
    children = psutil.Process(run.pid).children()
    assert len(children) == 2
    if frozen:
        children[0].suspend()
        wait_for(lambda: children[0].status() == psutil.STATUS_STOPPED)
    run.kill()
    wait_for(lambda: gone(children), 10)


@pytest.mark.slow
def test_a_frozen_child_is_named_and_stopped(cli):
    run = under_way(cli)
    children = psutil.Process(run.pid).children()
    next(child for child in children if "channel" in child.cmdline()).suspend()
    assert "the channel at" in run.stderr.readline()
    assert run.wait(5) == 1
    assert gone(children)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_keeps_its_episodes_and_stops_its_children(cli, stop):
    run = under_way(cli)
    children = psutil.Process(run.pid).children()
    run.send_signal(stop)
    assert run.wait(10) == 130
    assert "Traceback" not in run.stderr.read()
    assert gone(children)
    assert_finished_episodes_are_kept(cli.folder / "r")


STOPPED_AS_IT_ENDS = """
import atexit, signal
register = atexit.register
def stop_once(function, *arguments):
    if function is signal.signal:
        atexit.register = register
        signal.raise_signal(signal.SIGTERM)
    return register(function, *arguments)
atexit.register = stop_once
"""


@pytest.mark.parametrize("race", ["", STOPPED_AS_IT_ENDS], ids=["later", "as it ends"])
def test_a_command_that_a_users_thread_holds_up_can_still_be_stopped(cli, race):
    held = "import threading, time; threading.Thread(target=time.sleep, args=[600]).start()"
    command = cli.fork("--version", prelude=held + race)
    wait_for(lambda: command.stdout)
    wait_for(lambda: command.send(signal.SIGTERM) or command.poll() is not None, 30)
    assert (command.returncode, command.stderr) == (130, "")


SUSPENDED = """
import json, irsemu
class Surface(irsemu.Driver):
    def apply(self, words):
        pass
if __name__ == "__main__":
    print(json.dumps(irsemu.run(irs=Surface, episodes=400, blocks=5, out="python").summary()))
"""


@pytest.mark.slow
def test_a_run_outlasts_being_suspended(cli):
    (cli.folder / "lab.py").write_text(SUSPENDED)
    words = ("run", "--episodes", 400, "--lanes", 1, "--blocks", 5, "--json")
    channel = cli.serve("channel").address
    runs = {
        "alone": cli.start(*words, "--out", "alone"),
        "all": cli.start(*words, "--out", "all"),
        "all-driven": cli.start(*words, "--out", "all-driven", "--irs", "lab.py:Surface"),
        "served": cli.start(*words, "--out", "served", "--channel", channel, "--wait", 9),
        "python": cli.start("lab.py", command=[sys.executable]),
    }
    stopped, waiting = [], dict(runs)

    def suspend_those_under_way():
        for name in [name for name in waiting if (cli.folder / name / "blocks.csv").exists()]:
            process = psutil.Process(waiting.pop(name).pid)
            # Ctrl-Z stops the command alone, and a batch system its children too.
            for member in [process, *(process.children() if name.startswith("all") else ())]:
                member.suspend()
                stopped.append(member)
        return not waiting

    try:
        wait_for(suspend_those_under_way)
        time.sleep(9)
        assert not list(cli.folder.glob("*/summary.json"))
    finally:
        for member in stopped:
            member.resume()
    expected = irsemu.run(episodes=400, blocks=5, transport="inproc").rate_mbps
    for run in runs.values():
        printed, errors = run.communicate(timeout=120)
        assert run.returncode == 0, errors
        assert json.loads(printed)["rate_mbps"] == pytest.approx(expected)


def test_a_time_limit_stands_still_while_the_process_does(monkeypatch):
    now_s = [0.0]
    monkeypatch.setattr("irs_link.waiting.time", SimpleNamespace(monotonic=lambda: now_s[0]))
    countdown = Countdown(5)
    now_s[0] += 3600
    while pause_s := countdown.next_pause_s():
        now_s[0] += max(pause_s, 1e-9)
    assert 4.5 < now_s[0] - 3600 <= 5


def test_base_stations_share_a_channel_without_touching_each_other(servers):
    jobs = [
        {"scheme": s, "seed": seed, "lanes": 2, **SMALL}
        for s in ("ra", "mdpic")
        for seed in range(3)
    ]
    with ThreadPoolExecutor(6) as pool:
        together = list(pool.map(lambda job: irsemu.run(channel=servers[1], **job), jobs))
    alone = [irsemu.run(transport="inproc", **job) for job in jobs]
    assert [r.by_block for r in together] == [r.by_block for r in alone]


def test_a_session_past_the_limit_is_refused(cli, servers):
    address = cli.serve("channel", "--irs", servers[0], "--max-sessions", 2).address
    with closing(RemoteChannel(address)) as remote, ExitStack() as held:
        for _ in range(2):
            BaseStation(
                held.enter_context(closing(remote.session())),
                RandomAdjacency(irsemu.Scenario()),
                0,
                1,
            )
        with pytest.raises(irsemu.RunError, match="session-limit: all 2 sessions are in use"):
            irsemu.run(channel=address, **SMALL)


def test_a_taken_port_is_a_clear_error(cli, servers):
    message = cli("serve", "irs", "--listen", servers[0], status=1).stderr
    assert message == f"irsemu: cannot listen on {servers[0]}: Address already in use\n"


def test_proxy_variables_are_ignored(cli):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        proxy = f"http://127.0.0.1:{mute.getsockname()[1]}"
        names = ("http_proxy", "https_proxy", "grpc_proxy", "HTTP_PROXY")
        environment = os.environ | dict.fromkeys(names, proxy) | {"no_proxy": ""}
        assert cli.json("run", "--episodes", 1, env=environment)["blocks"] == 30


def test_a_disk_that_fills_is_a_clear_error(cli):
    # A limit on file size fails a write as a full disk does, and needs no privileges.
    limited = (
        "import resource as r, irsemu.cli as c; r.setrlimit(r.RLIMIT_FSIZE, (9000,) * 2); c.main()"
    )
    run = cli.start(*ENDLESS, command=[sys.executable, "-c", limited])
    assert run.wait(60) == 1
    assert run.stderr.read() == "irsemu: cannot write r/blocks.csv: File too large\n"
    assert_finished_episodes_are_kept(cli.folder / "r")


def test_an_unwritable_folder_is_refused_before_the_run(cli):
    (cli.folder / "file").touch()
    for out in ("file", "file/below"):
        assert f"cannot write results to {out}" in cli("run", "--out", out, status=2).stderr


def test_a_server_can_end_when_idle(cli):
    board = cli.serve("irs", "--idle-exit", 0.2)
    time.sleep(0.6)
    assert irsemu.run(irs=board.address, **SMALL).rate_mbps == expected_mbps()
    assert board.wait(10) == 0


@pytest.mark.slow
def test_a_missing_node_is_named_while_it_is_awaited(cli):
    absent = free_address()
    lonely = cli.serve("channel", "--irs", absent).address
    for words, message in (
        (("--channel", absent), f"waiting up to 20 s for the channel at {absent}"),
        (("--irs", absent), f"waiting up to 20 s for the IRS board at {absent}"),
        (("--channel", lonely), f"waiting for the channel at {lonely} to reach its IRS board"),
    ):
        run = cli.start("run", *words)
        assert message in run.stderr.readline()
        run.send_signal(signal.SIGINT)
        assert run.wait() == 130
        assert "stopped. Nothing was kept." in run.stderr.read()
    assert not list(cli.folder.iterdir())
