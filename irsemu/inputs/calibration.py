"""From what a network analyser saw to Γ: the fixture taken out, and echoes gated away."""

import logging
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from irs_link.arrays import Complexes, Floats
from irs_link.errors import InputError, missing_extra
from irsemu.inputs.headings import ANGLE
from irsemu.inputs.sweeps import Sweep

# The fewest samples in time that a gate can be shaped from.
_FEWEST_SAMPLES = 5


@dataclass(frozen=True)
class Calibration:
    """Γ = −(S − S_empty) / (S_metal − S_empty), at each frequency.

    Repeated references are averaged. Both differences are first gated, if there is a `gate_ns`.
    """

    metal: Sequence[Sweep] = ()
    empty: Sequence[Sweep] = ()
    gate_ns: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if self.empty and not self.metal:
            raise InputError("--empty needs --metal, a metal plate in the surface's place")

    def warn_of_angles(self, sweeps: Sequence[Sweep]) -> None:
        angles = {sweep.settings.get(ANGLE) for sweep in sweeps}
        if len(angles) > 1 and self.metal and not any(ANGLE in s.settings for s in self.metal):
            logging.getLogger("irsemu").warning(
                "warning: one metal reference serves %d angles, though the paths change with the "
                "angle. Give one for each, named as in metal_30deg",
                len(angles),
            )

    def apply(self, sweep: Sweep) -> Sweep:
        empty = _reference(self.empty, sweep, "--empty") if self.empty else 0
        values = self._gated(sweep, sweep.values - empty)
        if not self.metal:
            return replace(sweep, values=values)
        plate = self._gated(sweep, _reference(self.metal, sweep, "--metal") - empty)
        if not plate.all():
            raise InputError(
                f"{self.metal[0].source}: the metal plate gives nothing beyond the empty fixture. "
                "Check --metal and --empty, and for two horns give --parameter S21"
            )
        return replace(sweep, values=-values / plate)

    def _gated(self, sweep: Sweep, values: Complexes) -> Complexes:
        if self.gate_ns is None:
            return values
        try:
            import skrf
        except ModuleNotFoundError as error:
            raise missing_extra(error, "rf") from None
        (start_ns, stop_ns), ghz = self.gate_ns, _even_ghz(sweep)
        span_ns, step_ghz = stop_ns - start_ns, ghz[1] - ghz[0]
        finest_ns, longest_ns = _FEWEST_SAMPLES / (step_ghz * len(ghz)), 1 / step_ghz
        if not finest_ns <= span_ns < longest_ns:
            raise InputError(
                f"{sweep.place}: --gate is {span_ns:g} ns long, but this sweep's bandwidth and "
                f"step allow {finest_ns:.3g} to {longest_ns:.3g} ns"
            )
        # scikit-rf's times are centred on 0, so the gate's middle is brought there.
        advance = np.exp(1j * np.pi * ghz * (start_ns + stop_ns))
        network = skrf.Network(frequency=skrf.Frequency.from_f(ghz, "GHz"), s=values * advance)
        with warnings.catch_warnings(action="ignore"):
            gated = network.time_gate(center=0, span=span_ns, t_unit="ns", window=("tukey", 0.5))
        kept: Complexes = gated.s[:, 0, 0] / advance
        return kept


def _even_ghz(sweep: Sweep) -> Floats:
    ghz = sweep.ghz
    if ghz is None or len(ghz) < _FEWEST_SAMPLES or np.ptp(np.diff(ghz)) > 0.01 * (ghz[1] - ghz[0]):
        raise InputError(f"{sweep.place}: --gate needs a sweep of many evenly spaced frequencies")
    return np.linspace(ghz[0], ghz[-1], len(ghz))


def _reference(references: Sequence[Sweep], sweep: Sweep, flag: str) -> Complexes:
    """Return the mean of the references at a sweep's angle, [points]."""
    angle = sweep.settings.get(ANGLE)
    found = [r for r in references if r.settings.get(ANGLE) == angle]
    found = found or [r for r in references if ANGLE not in r.settings]
    if not found and angle is None and len({r.settings[ANGLE] for r in references}) == 1:
        found = list(references)
    if not found:
        raise InputError(f"{sweep.place}: no {flag} file is for its angle")
    for reference in found:
        ghz, own = (np.zeros(1) if s.ghz is None else s.ghz for s in (sweep, reference))
        if len(ghz) != len(own) or not np.allclose(ghz, own, rtol=1e-6):
            raise InputError(
                f"{sweep.place}: its frequencies are not those of {reference.source}. A fixture's "
                "phase turns too fast to interpolate, so sweep both alike"
            )
    mean: Complexes = np.mean([reference.values for reference in found], axis=0)
    return mean
