"""The scenario: every setting of the link, and the checks that span its sections.

Nothing here opens a file, so a server can check a scenario that a peer sent.
"""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from pydantic import (
    Field,
    field_validator,
    model_validator,
)

from irs_link import limits
from irs_link.arrays import Codes, Floats
from irs_link.errors import InputError, Unfit
from irs_link.model import Model, validate
from irs_link.objective import Objective
from irs_link.protocol import timing
from irs_link.protocol.frames import FrameLayout
from irs_link.scenario import geometry, physics
from irs_link.scenario.dac import Dac
from irs_link.scenario.sections import Bs, Channel, CodebookSettings, Feedback, Irs, Radio, Ue
from irs_link.scenario.site import (
    DELAY,
    check_site,
    check_users,
    cosines,
    incidence_deg,
    most_paths,
)
from irs_link.scenario.tables import (
    FOR_CHANNEL,
    FOR_WIDE_CHANNEL,
    Table,
    check_band,
    check_cell,
    check_cover,
    is_at,
    state_count,
)

SCENARIO_VERSION = 1
# The echoes that make up the rician model's scattering, where it is spread in time.
SCATTERING_TAPS = 12

_RICIAN_KEYS = ("irs.panels", "channel.ue_irs_k", "channel.ue_bs_k")
# Keys that version 0.1.0 lacks. Its channel refuses them, so they are sent only when they are set.
_LATER_KEYS = (
    *("irs.aperture_gain", "irs.group_rows", "channel.elevation_deg", "radio.noise_dbm_hz"),
    *("bs.cfo_hz", "bs.phase_noise_deg", "bs.assumed_cell", "bs.compute_us"),
    *("feedback.latency_us", "feedback.header_bits", "feedback.every_blocks"),
    *("radio.direction", "ue.count", "ue.positions_m", "ue.weights"),
    *("channel.ue_bs_gain_db", "channel.ue_irs_gain_db", "channel.irs_bs_gain_db"),
    *("channel.model", *_RICIAN_KEYS),
    *("radio.subbands", "channel.delay_spread_ns"),
)
_FRAME_DELAYS = ("bs.compute_us", "feedback.latency_us", "feedback.header_bits")


def incident_angles_deg(channel: Channel, facing_deg: float) -> Floats:
    """Return angles from the surface's normal that span those of the UE's paths."""
    if channel.site is not None:
        return check_site(channel.site, facing_deg)
    angles_deg = np.array(channel.incident_deg)
    if angles_deg[0] < 0 < angles_deg[1]:
        angles_deg = np.append(angles_deg, 0)
    if channel.elevation_deg:
        steepest = cosines(angles_deg, np.full_like(angles_deg, channel.elevation_deg), 0.0)
        angles_deg = np.append(angles_deg, incidence_deg(steepest))
    return angles_deg


class Scenario(Model):
    """A link to emulate. `irsemu.load_scenario` builds one; docs/scenario.md lists the keys."""

    version: int = Field(SCENARIO_VERSION, description="The version of this format")
    radio: Radio = Radio()
    bs: Bs = Bs()
    irs: Irs = Irs()
    dac: Dac = Dac()
    ue: Ue = Ue()
    channel: Channel = Channel()
    feedback: Feedback = Feedback()
    codebook: CodebookSettings = CodebookSettings()

    @field_validator("version")
    @classmethod
    def _known(cls, version: int) -> int:
        if version != SCENARIO_VERSION:
            raise ValueError(f"this irsemu reads version {SCENARIO_VERSION}, not {version}")
        return version

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_model()
        self._check_cells()
        if self.channel.site is not None:
            check_users(self.channel.site, self.ue.count)
            if self.radio.subbands > 1 and DELAY not in self.channel.site.columns:
                raise ValueError(
                    f"radio.subbands needs the paths' delays, and channel.site has no {DELAY}"
                )
        if self.dac.bits and self.irs.states:
            raise ValueError("dac.bits: a state cell has no varactor, so leave out the dac section")
        if self.dac.bits:
            self.dac.check_range(self.irs.c_min_pf, self.irs.c_max_pf)
        self._check_places()
        if self.codebook.directions * self.irs.groups > limits.MAX_DIRECTION_ENTRIES:
            raise ValueError(
                "codebook.directions × irs.groups is past the limit of "
                f"{limits.MAX_DIRECTION_ENTRIES}"
            )
        if self.lane_entries > limits.MAX_LANE_ENTRIES:
            sizes = (
                "the atoms" if self.channel.is_rician else "irs.groups, irs.columns, channel.paths"
            )
            sizes += ", radio.subbands" if self.radio.subbands > 1 else ""
            raise ValueError(
                f"codebook.size, {sizes}, ue.count and bs.antennas together need an array of "
                f"{self.lane_entries} entries, past the limit of {limits.MAX_LANE_ENTRIES}"
            )
        # The shortest frame of any scheme. A session checks again with its own frame and board.
        layout = FrameLayout(self.codebook.size, 0, self.feedback.crc_bits)
        if problem := self.overhead_problem(layout, self.irs.reconfig_ns):
            raise ValueError(problem)
        return self

    def _check_places(self) -> None:
        panels_m = [tuple(geometry.point_m(panel.position_m)) for panel in self.irs.all_panels]
        if tuple(geometry.point_m(self.bs.position_m)) == panels_m[0]:
            raise ValueError("bs.position_m and irs.position_m are the same place")
        facings_deg = (panel.facing_deg % 360 for panel in self.irs.all_panels)
        if len(set(zip(panels_m, facings_deg, strict=True))) < len(panels_m):
            raise ValueError(
                "irs.panels: two panels are in one place. It lists only those beyond the first, "
                "which is at irs.position_m"
            )

    def _check_model(self) -> None:
        """Refuse what only the rician model has under any other, and a site under that one."""
        if self.channel.is_rician:
            if self.channel.site is not None:
                raise ValueError(
                    'channel.site has its own paths, so channel.model cannot be "rician"'
                )
            return
        flat, advice = self.flat(), 'needs channel.model = "rician"'
        for key in _RICIAN_KEYS:
            if flat[key]:
                raise ValueError(f"{key} {advice}")
        places = [(key, flat[key]) for key in ("bs.position_m", "irs.position_m", "ue.centre_m")]
        places += [("ue.positions_m", place_m) for place_m in self.ue.positions_m or ()]
        for key, place_m in places:
            if len(place_m) > 2:
                raise ValueError(f"{key} has a height, which {advice}")

    def _check_cells(self) -> None:
        irs, assumed, carrier_ghz = self.irs, self.bs.assumed_cell, self.radio.carrier_ghz
        if self.channel.is_rician:
            area_m = geometry.user_area_m(self.ue)
            incident_deg = geometry.angles_deg(irs, area_m, self.radio.wavelength_m)
        else:
            incident_deg = incident_angles_deg(self.channel, irs.facing_deg)
        for key, cell in (("irs.cell", irs.cell), ("bs.assumed_cell", assumed)):
            if not isinstance(cell, Table):
                continue
            if cell.frequency_ghz and not is_at(cell.frequency_ghz, carrier_ghz):
                raise ValueError(
                    f"{key}: it is for {cell.frequency_ghz:g} GHz, but radio.carrier_ghz is "
                    f"{carrier_ghz:g}"
                )
            try:
                check_cell(cell)
                check_cover(cell, (irs.c_min_pf, irs.c_max_pf), incident_deg)
                check_band(cell, self.radio.subband_ghz)
            except ValueError as error:
                raise ValueError(f"{key}: {error}") from None
        states = state_count(assumed) if isinstance(assumed, Table) else 0
        if assumed is not None and states != irs.states:
            raise ValueError(
                f"bs.assumed_cell has {states or 'no'} states, and irs.cell has "
                f"{irs.states or 'none'}. They must have as many"
            )

    @property
    def lane_entries(self) -> int:
        """The entries of the largest array that one lane needs in a block."""
        size, antennas, site = self.codebook.size, self.bs.antennas, self.channel.site
        if self.channel.is_rician:
            irs, users, subbands = self.irs, self.ue.count, self.radio.subbands
            gammas = users * irs.atoms if irs.cell_has_angles else irs.groups
            taps = SCATTERING_TAPS + 1 if subbands > 1 and self.channel.delay_spread_ns else 0
            return max(
                users * antennas * irs.atoms * max(subbands, taps),
                max(size, irs.states, 3) * gammas * subbands,
                size * users * (users + antennas) * subbands,
            )
        paths = self.channel.paths if site is None else most_paths(site)
        return self.streams * max(
            size * self.ue.count,
            max(size, antennas) * self.irs.groups * paths,
            max(2 * paths + 1, antennas) * self.irs.columns,
            max(size, 2 * paths + 1) * antennas,
            paths * (paths + 1),
        )

    @property
    def h_eff_shape(self) -> tuple[int, int, int]:
        """The last axes of every h_eff: users, sub-bands and antennas."""
        return self.ue.count, self.radio.subbands, self.bs.antennas

    @property
    def streams(self) -> int:
        """Users times sub-bands. With one, the rate follows from the received power alone."""
        return self.ue.count * self.radio.subbands

    @property
    def objective(self) -> Objective:
        radio, weights = self.radio, self.ue.weights or (1.0,) * self.ue.count
        is_downlink = radio.direction == "downlink"
        return Objective(radio.bandwidth_mhz * 1e6, radio.snr_per_gain, weights, is_downlink)

    def need_one_stream(self, who: str) -> None:
        """Raise Unfit, in the name of `who`, if there are several users or sub-bands."""
        if self.ue.count > 1:
            raise Unfit(f"{who} is for one user, and ue.count is {self.ue.count}")
        if self.radio.subbands > 1:
            raise Unfit(f"{who} is for one sub-band, and radio.subbands is {self.radio.subbands}")

    @property
    def correlation(self) -> float:
        """ρ as a number. Jakes's may be negative."""
        if self.channel.correlation != "jakes":
            return self.channel.correlation
        shift_hz = physics.doppler_hz(self.ue.speed_kmh, self.radio.carrier_ghz)
        return physics.jakes_correlation(shift_hz, self.channel.coherence_ms)

    @property
    def period_ns(self) -> int:
        """N·T_c, the time from one sounding to the next."""
        return self.feedback.every_blocks * self.channel.coherence_ns

    @property
    def reference_gain_db(self) -> float:
        """The power gain at 1 m as a number."""
        if self.channel.reference_gain_db != "free-space":
            return self.channel.reference_gain_db
        return physics.free_space_gain_db(self.radio.carrier_ghz)

    def amplitude_at_1_m(self, own_gain_db: float | None) -> float:
        """Return a link's amplitude gain at 1 m, from its own key if that is set."""
        return float(10 ** ((self.reference_gain_db if own_gain_db is None else own_gain_db) / 20))

    def with_size(self, size: int) -> "Scenario":
        """Return the scenario with another M, or raise Unfit."""
        try:
            return validate(
                Scenario,
                dict(self) | {"codebook": dict(self.codebook) | {"size": size}},
                f"at M = {size}",
            )
        except InputError as error:
            raise Unfit(str(error)) from None

    def with_holding(self, every_blocks: int) -> "Scenario":
        """Return the scenario with another N."""
        feedback = self.feedback.model_dump(exclude_unset=True) | {"every_blocks": every_blocks}
        return validate(Scenario, dict(self) | {"feedback": feedback}, f"at N = {every_blocks}")

    def wire_json(self, without: Iterable[str] = ()) -> str:
        """Return the scenario as a channel is sent it, less the dotted keys `without`."""
        flat, default = self.flat(), Scenario().flat()
        left_out: dict[str, set[str]] = {}
        for key in (*without, *(key for key in _LATER_KEYS if flat[key] == default[key])):
            section, _, leaf = key.partition(".")
            left_out.setdefault(section, set()).add(leaf)
        context = FOR_WIDE_CHANNEL if self.radio.subbands > 1 else FOR_CHANNEL
        return self.model_dump_json(exclude=left_out, context=context)

    def dac_knots(self) -> Codes:
        """Return the DAC's words for every 256th code, [257]. An ideal board needs none."""
        if not self.dac.bits:
            return np.empty(0, np.uint16)
        return self.dac.nearest_words(self.irs.capacitance_pf(256 * np.arange(257)))

    def feedback_ns(self, bits: int) -> int:
        """Return T_feedback for a frame of this length: to decide on it, send it and deliver it."""
        if not bits:
            return 0
        feedback = self.feedback
        sending_ns = timing.feedback_ns(
            bits + feedback.header_bits, self.radio.bandwidth_mhz, feedback.spectral_efficiency
        )
        return sending_ns + timing.to_ns(self.bs.compute_us) + timing.to_ns(feedback.latency_us)

    def overhead_problem(self, layout: FrameLayout, reconfig_ns: int) -> str | None:
        """Say why T_p can reach T_c with this frame and board, or return None."""
        problem = timing.overhead_problem(
            layout.reconfigurations,
            reconfig_ns,
            self.feedback_ns(layout.bits),
            self.channel.coherence_ns,
        )
        if problem is None or not layout.bits:
            return problem
        delays = [key for key in _FRAME_DELAYS if self.flat()[key]]
        return f"{problem}. The feedback includes {', '.join(delays)}" if delays else problem

    def flat(self) -> dict[str, Any]:
        """Return every value under its dotted key."""
        return {
            f"{name}.{key}": value
            for name, section in self
            if isinstance(section, Model)
            for key, value in section
        }
