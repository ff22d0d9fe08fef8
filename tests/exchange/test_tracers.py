"""Ray tracers' paths against Sionna's own synthetic arrays. scripts/sionna_trace.py made both."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import irsemu

TRACE = dict(np.load(Path(__file__).with_name("canyon.npz")))
ARRAYS = {"bs.antennas": 3, "irs.rows": 2, "irs.columns": 4, "irs.groups": 4}
ARRAYS["irs.spacing_wavelengths"] = 0.3
FIELDS = ("valid", "phi_t", "theta_t", "phi_r", "theta_r", "doppler")


def sionna(uplink=False, **changes):
    """Return stand-ins for Sionna's scene and paths."""
    trace = TRACE | changes
    parts = zip(trace["names"].tolist(), trace["position"], trace["orientation"], strict=True)
    devices = [(name, SimpleNamespace(position=p, orientation=o)) for name, p, o in parts]
    ends, fields, cir = [devices[:2], devices[2:]], {n: trace[n] for n in FIELDS}, trace["cir"]
    tau = trace["tau"]
    if uplink:
        swap = str.maketrans("tr", "rt")
        fields = {n[:-1] + n[-1].translate(swap) if "_" in n else n: v for n, v in fields.items()}
        fields = {name: value.swapaxes(0, 1) for name, value in fields.items()}
        ends, cir, tau = ends[::-1], cir.swapaxes(0, 2), tau.swapaxes(0, 1)

    def baseband(normalize_delays=True, out_type="drjit"):
        assert (normalize_delays, out_type) == (False, "numpy")
        return cir, tau

    scene = SimpleNamespace(
        transmitters=dict(ends[0]), receivers=dict(ends[1]), frequency=trace["frequency"]
    )
    return scene, SimpleNamespace(cir=baseband, **fields)


class Dataset(dict):
    __getattr__ = dict.get


def deepmimo(receivers, transmitter):
    """Return a dataset as DeepMIMO makes one of a Sionna trace."""
    valid, gain = TRACE["valid"][receivers, transmitter], TRACE["a"][receivers, 0, transmitter, 0]
    values = {"power": 20 * np.log10(abs(gain) + ~valid), "phase": np.angle(gain, deg=True)}
    for name, source in {
        "aod_az": "phi_t",
        "aod_el": "theta_t",
        "aoa_az": "phi_r",
        "aoa_el": "theta_r",
    }.items():
        values[name] = np.degrees(TRACE[source][receivers, transmitter])
    values |= {"delay": TRACE["tau"][receivers, transmitter]}
    values |= {"doppler": TRACE["doppler"][receivers, transmitter]}
    return Dataset(
        {name: np.where(valid, value, np.nan) for name, value in values.items()},
        rx_pos=TRACE["position"][2:][receivers],
        tx_pos=TRACE["position"][transmitter][None],
        rt_params={"frequency": 5.195e9, "raytracer_name": "Sionna Ray Tracing"},
    )


def assert_sionnas_channels(scenario, users=(0, 1, 2)):
    # The line of sight between the BS and the surface.
    site, distance_m = scenario.channel.site, np.linalg.norm(np.diff(TRACE["position"][:2], axis=0))
    shortest_ns = site.column("delay_ns")[site.column("link") == 2].min()
    assert shortest_ns == pytest.approx(distance_m / 0.299792458, rel=1e-4)
    # Sionna counts a surface's atoms column by column, from the top.
    order = np.lexsort(TRACE["atoms"].T[1:])
    for channel in irsemu.channels(scenario, episodes=len(users), blocks=3):
        user, step = 1 + users[channel.episode], channel.block
        for ours, theirs in (
            (channel.direct, TRACE["direct"][user, 0, 0, :, step]),
            (channel.incident.sum(axis=1), TRACE["incident"][user, 0, 1, order, step]),
            (channel.reflected, TRACE["reflected"][0, order, 0, :, step].T),
        ):
            assert np.linalg.norm(ours - theirs) < 1e-3 * np.linalg.norm(theirs)


@pytest.mark.parametrize("uplink", [False, True])
def test_a_sionna_trace_gives_sionnas_own_arrays_channels(tmp_path, uplink):
    assert abs(TRACE["doppler"]).max() > 5
    scenario = irsemu.from_sionna(*sionna(uplink), ARRAYS, out=tmp_path)
    assert_sionnas_channels(scenario)
    stored = irsemu.load_scenario(tmp_path / "scenario.toml")
    assert stored == scenario
    assert stored.channel.site.names == ("at -30 m", "at -8 m", "at 14 m")


def test_deepmimos_datasets_give_them_too():
    users = slice(1, None)
    datasets = deepmimo(users, 0), deepmimo(users, 1), deepmimo(slice(None), 0)
    facing = ARRAYS | {"bs.facing_deg": 90}
    scenario = irsemu.from_deepmimo(*datasets, facing, users=[2, 0])
    assert scenario.channel.site.names == ("2", "0")
    assert_sionnas_channels(scenario, (2, 0))
    with pytest.raises(AssertionError):
        assert_sionnas_channels(irsemu.from_deepmimo(*datasets, facing, has_carrier_phase=True))
    with pytest.raises(irsemu.InputError, match="to a receiver at the surface's place"):
        irsemu.from_deepmimo(*datasets[:2], datasets[0])


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"bs": "gnb"}, "no device 'gnb'"),
        ({"cir": TRACE["cir"].repeat(2, axis=1)}, {}, "one antenna at each node"),
        ({"orientation": TRACE["orientation"] + [0, 0.2, 0]}, {}, "is tilted"),
        ({"valid": TRACE["valid"] & [[True], [False]]}, {}, "no ue-irs path"),
        ({}, {"scenario": {"irs.facing_deg": 10}}, "face different ways"),
    ],
)
def test_a_trace_that_would_mislead_is_refused(changes, options, message):
    with pytest.raises(irsemu.InputError, match=message):
        irsemu.from_sionna(*sionna(**changes), **options)


def datasets():
    users = slice(1, None)
    return deepmimo(users, 0), deepmimo(users, 1), deepmimo(slice(None), 0)


@pytest.mark.parametrize(
    "changes",
    [
        {"power": [np.zeros((3, 2)), np.zeros((3, 5))]},
        {"power": [np.zeros((3, 2)), np.zeros((4, 2))]},
        {"power": [np.zeros((3, 2))] * 2},
        {"tx_pos": np.zeros((2, 3))},
    ],
)
def test_a_dataset_of_several_transmitters_is_refused(changes):
    first, second, third = datasets()
    with pytest.raises(irsemu.InputError, match="irs_to_users: each dataset must be of one trans"):
        irsemu.from_deepmimo(first, Dataset(second | changes), third)


def as_aodt(dataset, tracer="Aerial Omniverse Digital Twin"):
    """Give each direction as that of the ray's travel, by azimuth and elevation."""
    changes = {"rt_params": {"frequency": 0, "raytracer_name": tracer}}
    for end, sign in (("aod", 1), ("aoa", -1)):
        phi, theta = np.radians([dataset[f"{end}_az"], dataset[f"{end}_el"]])
        x, y, z = sign * np.array(
            [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
        )
        changes[f"{end}_az"] = np.degrees(np.arctan2(y, x))
        changes[f"{end}_el"] = np.degrees(np.arctan2(z, np.hypot(x, y)))
    return Dataset(dataset | changes)


def test_aodts_directions_are_converted(caplog):
    facing, converted = ARRAYS | {"bs.facing_deg": 90}, list(map(as_aodt, datasets()))
    with pytest.raises(irsemu.InputError, match=r"from AODT.*Give has_carrier_phase"):
        irsemu.from_deepmimo(*converted, facing)
    assert_sionnas_channels(irsemu.from_deepmimo(*converted, facing, has_carrier_phase=False))
    assert "the dataset has no frequency" in caplog.text
    with pytest.raises(irsemu.InputError, match="measured from the zenith"):
        irsemu.from_deepmimo(*(as_aodt(own, "Mine") for own in datasets()), facing)


def test_a_stated_facing_counts_even_if_it_is_the_default(caplog):
    unturned = sionna(orientation=0 * TRACE["orientation"])
    facing = ARRAYS | {"bs.facing_deg": 90, "irs.facing_deg": -90}
    for given in (facing, irsemu.load_scenario(irsemu.load_scenario(facing), {"bs.antennas": 3})):
        scenario = irsemu.from_sionna(*unturned, given)
        assert scenario.irs.facing_deg == -90
    assert_sionnas_channels(scenario)
    with pytest.raises(irsemu.InputError, match="the surface, which faces 0°"):
        irsemu.from_sionna(*unturned, irsemu.load_scenario(ARRAYS))
    assert "takes the place" not in caplog.text
    assert irsemu.from_sionna(*sionna(), {"bs.facing_deg": 0}).bs.facing_deg == 90
    assert "takes the place of bs.facing_deg = 0" in caplog.text
