"""Sub-bands: what optimising the band gains over choosing at the carrier, and what they cost."""

import sys
import tempfile

import numpy as np
from users import SCHEMES, comparison, cost

import irsemu
from irsemu.runs.schemes import SchemeFactory

EPISODES = 200
# An odd number, so that one sub-band is the carrier's.
WIDE = {"scenario": "wideband", "radio.subbands": 17}
NARROW = WIDE | {"radio.subbands": 1}
LEVELS_PF = np.linspace(0.4, 2.7, 64)


def at_the_carrier(name: str, size: int, policy: object) -> irsemu.Scheme:
    """Return a built-in scheme that is shown the middle sub-band alone."""
    narrow = irsemu.load_scenario(NARROW, {"codebook.size": size})
    inner = SchemeFactory(name).build(narrow, policy).scheme

    def middle(seen: irsemu.Observation) -> irsemu.Observation:
        data = None if seen.data_h_eff is None else seen.data_h_eff[:, 0, 8]
        parts = seen.block, seen.h_eff[:, :, 0, 8], seen.codes, narrow.objective, data
        return irsemu.Observation(*parts, seen.data_codes, seen.time_s, seen.data_time_s)

    class Narrow(irsemu.Scheme):
        rule = inner.rule
        initial_codes, reset = inner.initial_codes, inner.reset
        level_codes, probe_count = inner.level_codes, inner.probe_count

        def select(self, seen: irsemu.Observation) -> np.ndarray:
            return inner.select(middle(seen))

        def write(self, seen: irsemu.Observation) -> np.ndarray:
            return inner.write(middle(seen))

    return Narrow(irsemu.load_scenario(WIDE, {"codebook.size": inner.scenario.codebook.size}))


def narrowband_genie_mbps(keys: dict[str, object], episodes: int) -> np.ndarray:
    """Return block 0's rates at the carrier and over the band, [2, episodes], of a plain search."""
    rates, rng = [], np.random.default_rng(0)
    both = (keys | {"radio.subbands": 1}, keys)
    made = (irsemu.channels(own, episodes=episodes, blocks=1) for own in both)
    for narrow, wide in zip(*made, strict=True):
        found_pf = rng.choice(LEVELS_PF, (12, 10))
        for group in [*range(10)] * 4:
            tries_pf = found_pf[:, None].repeat(64, axis=1)
            tries_pf[..., group] = LEVELS_PF
            found_pf = tries_pf[np.arange(12), narrow.rate_mbps(tries_pf).argmax(axis=1)]
        best_pf = found_pf[narrow.rate_mbps(found_pf).argmax()]
        rates.append((narrow.rate_mbps(best_pf), wide.rate_mbps(best_pf)))
    return np.transpose(rates)


def tell(name: str, wide_mbps: np.ndarray, narrow_mbps: np.ndarray) -> None:
    gains = wide_mbps - narrow_mbps
    width = 1.96 * gains.std(ddof=1) / len(gains) ** 0.5
    print(f"{name}: {wide_mbps.mean():.0f} Mbit/s, {gains.mean():+.1f} ± {width:.1f}", flush=True)


def gains() -> None:
    settings = {"episodes": EPISODES, "transport": "inproc"}
    genie = irsemu.run(WIDE, scheme="genie", blocks=1, **settings)
    tell("genie", genie.episode_rate_mbps, narrowband_genie_mbps(WIDE, EPISODES)[1])
    with tempfile.TemporaryDirectory() as folder:
        fitting = {"scheme": "track-write", "episodes": 600, "transport": "inproc"}
        fits = [
            irsemu.train(keys, out=f"{folder}/{number}", **fitting).policy
            for number, keys in enumerate((WIDE, NARROW))
        ]
        for name, size in (("estimate", 2), ("static", 2), ("static", 4), ("track-write", 2)):
            wide_fit, narrow_fit = (None, None) if name == "estimate" else fits
            wide = irsemu.run(WIDE, scheme=name, size=size, policy=wide_fit, **settings)
            narrow = irsemu.run(scheme=at_the_carrier(name, size, narrow_fit), **settings)
            rates = wide.episode_effective_rate_mbps, narrow.episode_effective_rate_mbps
            tell(f"{name}, M = {wide.codebook_size}", *rates)
    for bandwidth_mhz in (10, 100):
        keys = {"radio.bandwidth_mhz": bandwidth_mhz, "channel.delay_spread_ns": 50}
        carrier, band = narrowband_genie_mbps(keys | {"radio.subbands": 33}, EPISODES).mean(axis=1)
        print(f"paper, {bandwidth_mhz} MHz: {carrier / bandwidth_mhz:.2f} bit/s/Hz", end=" ")
        print(f"at the carrier, {band / bandwidth_mhz:.2f} over the band", flush=True)


def growth() -> None:
    for scheme in (*SCHEMES, "track-write"):
        base_s, base_mb = cost("wideband", scheme, {})
        time_s, memory_mb = cost("wideband", scheme, {"radio.subbands": 160})
        print(f"wideband, {scheme}: {base_s:.2f} s, {base_mb:.0f} MB; 10× sub-bands:", end=" ")
        print(f"{time_s / base_s:.1f}×, {memory_mb / base_mb:.1f}×", flush=True)
    comparison("wideband")


if __name__ == "__main__":
    for part in (gains, growth):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
