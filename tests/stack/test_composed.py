"""What the compose stack relies on, with processes in the containers' place."""


def test_a_base_station_that_fails_before_it_connects_ends_both_servers(cli, monkeypatch):
    board = cli.fork("serve", "irs", "--listen", "127.0.0.1:0", "--idle-exit", 0.2)
    words = "--listen", "127.0.0.1:0", "--irs", board.address, "--idle-exit", 0.2
    channel = cli.fork("serve", "channel", *words)
    monkeypatch.setenv("IRSEMU_RELEASE_CHANNEL", channel.address)
    cli("compare", "--episodse", 5, status=2)
    # Otherwise they would wait two minutes for a first session.
    assert (channel.wait(30), board.wait(30)) == (0, 0)


def test_the_environment_names_the_channel_where_one_is_needed(cli, monkeypatch):
    board = cli.fork("serve", "irs", "--listen", "127.0.0.1:0", "--reconfig-us", 123)
    channel = cli.fork("serve", "channel", "--listen", "127.0.0.1:0", "--irs", board.address)
    monkeypatch.setenv("IRSEMU_CHANNEL", channel.address)
    assert cli.json("run", "--episodes", 1)["reconfig_us"] == 123
    assert cli.json("run", "--episodes", 1, "--transport", "inproc")["reconfig_us"] == 100
    assert cli.json("run", "--episodes", 1, "--scheme", "plate")["board"] == "none"
