"""The sections of a scenario, each checked by itself. Defaults are the paper's, if it has one."""

import math
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    Strict,
    model_validator,
)

from irs_link import limits
from irs_link.arrays import Array, Codes, Floats
from irs_link.model import Model
from irs_link.objective import spectral_efficiency
from irs_link.protocol import timing
from irs_link.protocol.codebook import MAX_CODE
from irs_link.scenario.physics import LIGHT_M_PER_S
from irs_link.scenario.tables import Table, cell_angles_deg, state_count


def _ordered(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] > bounds[1]:
        raise ValueError("the lower bound must come first")
    return bounds


def _a_place(position: tuple[float, ...]) -> tuple[float, ...]:
    if len(position) not in (2, 3):
        raise ValueError(f"should be x and y, and perhaps a height, not a list of {len(position)}")
    return position


Coordinate = Annotated[float, Strict(), Field(ge=-1e6, le=1e6)]
Position = Annotated[tuple[Coordinate, ...], Strict(False), AfterValidator(_a_place)]
Gain = Annotated[float | None, Field(ge=-200, le=100)]
Weight = Annotated[float, Strict(), Field(ge=0, le=1e6)]
Angle = Annotated[float, Strict(), Field(ge=-90, le=90)]
AngleRange = Annotated[tuple[Angle, Angle], Strict(False), AfterValidator(_ordered)]

IDEAL, DEFAULT = "ideal", "default"


def _number_or(word: str, low: float, high: float) -> BeforeValidator:
    """Check a key that takes a number or one word, with one message for both."""

    def check(value: object) -> object:
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        if not (low <= value <= high if is_number else isinstance(value, str) and value == word):  # type: ignore[operator]
            shown = f", not {value!r:.60}" if isinstance(value, str | float | bool) else ""
            raise ValueError(f'should be a number from {low:g} to {high:g}, or "{word}"{shown}')
        return value

    return BeforeValidator(check)


def _table_or(*words: str) -> BeforeValidator:
    def check(value: object) -> object:
        if isinstance(value, str) and value not in words:
            wanted = " or ".join(f'"{word}"' for word in words)
            raise ValueError(f"should be a table or {wanted}, not {value!r:.60}")
        return value if value is None or isinstance(value, str) else Table.model_validate(value)

    return BeforeValidator(check)


class Radio(Model):
    carrier_ghz: float = Field(5.195, ge=1e-3, le=1e4, description="Carrier frequency")
    bandwidth_mhz: float = Field(10.0, ge=1e-3, le=1e5, description="Bandwidth W")
    tx_power_dbm: float = Field(20.0, ge=-200, le=200, description="The power P that is sent")
    noise_dbm: float = Field(-80.0, ge=-250, le=200, description="Noise σ² at each antenna")
    noise_dbm_hz: float | None = Field(
        None, ge=-280, le=100, description="The noise's density; σ² then follows the bandwidth"
    )
    direction: Literal["uplink", "downlink"] = Field(
        "uplink", description='In the "downlink" the BS sends P in all'
    )
    subbands: int = Field(
        1, ge=1, le=limits.MAX_SUBBANDS, description="Frequencies at which the band is sampled"
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.subbands > 1 and self.bandwidth_mhz > 1000 * self.carrier_ghz:
            raise ValueError("with radio.subbands, the bandwidth may be the carrier at most")
        return self

    @property
    def subband_offsets_ghz(self) -> Floats:
        """Each sub-band's middle less the carrier, [sub-bands]."""
        count = self.subbands
        return np.asarray((np.arange(count) - (count - 1) / 2) * self.bandwidth_mhz / count / 1000)

    @property
    def subband_ghz(self) -> Floats:
        """Each sub-band's middle, [sub-bands]."""
        return self.carrier_ghz + self.subband_offsets_ghz

    @property
    def tx_power_w(self) -> float:
        return float(10 ** (self.tx_power_dbm / 10 - 3))

    @property
    def noise_w(self) -> float:
        noise_dbm = self.noise_dbm
        if self.noise_dbm_hz is not None:
            noise_dbm = self.noise_dbm_hz + 10 * math.log10(self.bandwidth_mhz * 1e6)
        return float(10 ** (noise_dbm / 10 - 3))

    @property
    def wavelength_m(self) -> float:
        return LIGHT_M_PER_S / (self.carrier_ghz * 1e9)

    @property
    def snr_per_gain(self) -> float:
        return self.tx_power_w / self.noise_w

    def rate_bps(self, gain: Floats) -> Floats:
        """Return W·log2(1 + P·gain/σ²) for power gains ‖h_eff‖² of any shape."""
        # For users' programs. irsemu itself scores h_eff with the scenario's `objective`.
        return spectral_efficiency(gain * self.snr_per_gain) * (self.bandwidth_mhz * 1e6)


class Bs(Model):
    antennas: int = Field(5, ge=1, le=limits.MAX_ANTENNAS, description="Antennas, in a line")
    spacing_wavelengths: float = Field(0.5, gt=0, le=100, description="Antenna spacing")
    position_m: Position = Field((0.0, 0.0), description="x, y and perhaps a height")
    facing_deg: float = Field(0.0, ge=-360, le=360, description="Azimuth of broadside; 0 is +x")
    pilot_symbols: int = Field(
        0, ge=0, le=10**6, description="Pilots for each codeword; 0 measures without noise"
    )
    cfo_hz: float = Field(
        0.0, ge=0, le=1e6, description="Each episode's carrier offset is within ± this"
    )
    phase_noise_deg: float = Field(
        0.0, ge=0, le=1e4, description="Standard deviation of each measurement's phase"
    )
    assumed_cell: Annotated[
        Literal["ideal", "default"] | Table | None, _table_or(IDEAL, DEFAULT)
    ] = Field(None, description='The cell that schemes are told of: a file, "ideal" or "default"')
    compute_us: float = Field(0.0, ge=0, le=1e7, description="Time to decide on a frame")


class Panel(Model):
    """A further panel of the surface, with the first one's atoms and groups."""

    position_m: Position
    facing_deg: float = Field(ge=-360, le=360)

    def __repr__(self) -> str:
        return f"{list(self.position_m)} m facing {self.facing_deg:g}°"


class Irs(Model):
    columns: int = Field(50, ge=1, le=limits.MAX_COLUMNS, description="Meta-atoms in a row")
    rows: int = Field(4, ge=1, le=limits.MAX_COLUMNS, description="Rows of meta-atoms")
    groups: int = Field(10, ge=1, le=limits.MAX_GROUPS, description="Groups G, each with one bias")
    group_rows: int | None = Field(
        None, ge=1, le=limits.MAX_COLUMNS, description="A group's height in atoms, for tiles"
    )
    spacing_wavelengths: float = Field(0.1, gt=0, le=100, description="Meta-atom spacing")
    position_m: Position = Field((90.0, 30.0), description="x, y and perhaps a height")
    facing_deg: float = Field(-90.0, ge=-360, le=360, description="Azimuth of its normal")
    c_min_pf: float = Field(0.4, ge=1e-6, le=1e6, description="C_min, the capacitance of code 0")
    c_max_pf: float = Field(2.7, ge=1e-6, le=1e6, description="C_max, that of code 65535")
    reconfig_us: float = Field(100.0, ge=0, le=1e6, description="T_reconf; a board may be slower")
    # Words come before Table, or pydantic 2.7 would write a word as one.
    cell: Annotated[Literal["ideal"] | Table | None, _table_or(IDEAL)] = Field(
        None, description='The meta-atom: a CSV file, or "ideal"; ours if left out'
    )
    aperture_gain: bool = Field(False, description="true gives an atom the gain of its area")
    panels: Annotated[tuple[Panel, ...], Strict(False), Field(max_length=limits.MAX_PANELS)] = (
        Field((), description="Further panels like the first, which share irs.groups with it")
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.rows % (self.group_rows or 1):
            raise ValueError(
                f"irs.group_rows = {self.group_rows} does not divide irs.rows = {self.rows}"
            )
        if self.groups % (count := len(self.all_panels)):
            raise ValueError(
                f"irs.groups = {self.groups} counts the groups of all {count} panels, "
                f"so it must be a multiple of {count}"
            )
        if self.groups % self.bands or self.columns % self.across:
            groups = f"irs.groups = {self.groups}"
            if self.panels:
                groups += f", or {self.groups // count} in each panel,"
            if self.group_rows is not None:
                raise ValueError(
                    f"{groups} tiles of irs.group_rows = {self.group_rows} do "
                    f"not fill {self.columns} columns × {self.rows} rows"
                )
            raise ValueError(
                f"{groups} does not divide irs.columns = {self.columns}. Give "
                f"irs.group_rows for tiles, or {self.atoms} groups for single atoms"
            )
        if self.atoms > limits.MAX_ATOMS:
            counted = "irs.columns × irs.rows" + (f" × {count} panels" if self.panels else "")
            raise ValueError(f"{counted} is past the limit of {limits.MAX_ATOMS}")
        if self.c_min_pf >= self.c_max_pf:
            raise ValueError("irs.c_min_pf must be below irs.c_max_pf")
        return self

    @property
    def all_panels(self) -> tuple[Panel, ...]:
        first = Panel.model_construct(position_m=self.position_m, facing_deg=self.facing_deg)
        return first, *self.panels

    @property
    def all_rows(self) -> int:
        """Atoms and groups are counted as if each further panel stood on top of the last."""
        return self.rows * (1 + len(self.panels))

    @property
    def atoms(self) -> int:
        return self.columns * self.all_rows

    @property
    def bands(self) -> int:
        """The groups that stand one above another. Groups are counted band by band, upwards."""
        return self.all_rows // (self.group_rows or (1 if self.groups == self.atoms else self.rows))

    @property
    def across(self) -> int:
        """The groups side by side in a band."""
        return self.groups // self.bands

    @property
    def group_shape(self) -> tuple[int, int]:
        """A group's width and height, in atoms."""
        return self.columns // self.across, self.all_rows // self.bands

    @property
    def state_codes(self) -> Codes:
        """The code in the middle of each state, [states]."""
        return ((2 * np.arange(self.states) + 1) * 32768 // max(self.states, 1)).astype(np.uint16)

    @property
    def states(self) -> int:
        """A state cell's number of states, and 0 for a cell that tunes."""
        return state_count(self.cell) if isinstance(self.cell, Table) else 0

    @property
    def cell_has_angles(self) -> bool:
        """Whether Γ depends on the incident angle."""
        if isinstance(self.cell, Table):
            return len(cell_angles_deg(self.cell)) > 1
        return self.cell != IDEAL

    @property
    def reconfig_ns(self) -> int:
        return timing.to_ns(self.reconfig_us)

    def capacitance_pf(self, codes: Array) -> Floats:
        """Return the capacitance that each code stands for."""
        return self.c_min_pf + codes * ((self.c_max_pf - self.c_min_pf) / MAX_CODE)


class Ue(Model):
    centre_m: Position = Field((100.0, 0.0), description="Centre of the disc that it starts in")
    radius_m: float = Field(5.0, ge=0, le=1e6, description="Radius of that disc")
    speed_kmh: float = Field(
        3.0, ge=0, le=1e4, description='Speed; it moves the UE, and sets a "jakes" correlation'
    )
    count: int = Field(1, ge=1, le=limits.MAX_USERS, description="Users that are served at once")
    positions_m: Annotated[tuple[Position, ...], Strict(False)] | None = Field(
        None, description="Where each user starts, in the disc's place"
    )
    weights: Annotated[tuple[Weight, ...], Strict(False)] | None = Field(
        None, description="Each user's weight in the sum rate; 1 if left out"
    )

    @model_validator(mode="wrap")
    @classmethod
    def _count_positions(cls, keys: Any, build: Callable[[Any], Self]) -> Self:
        """Let a count that is left out follow the positions, and stay left out."""
        places = keys.get("positions_m") if isinstance(keys, dict) and "count" not in keys else None
        if not isinstance(places, list | tuple):
            return build(keys)
        ue = build({"count": len(places) or 1} | keys)
        ue.model_fields_set.discard("count")
        return ue

    @model_validator(mode="after")
    def _check(self) -> Self:
        for key, values in (("positions_m", self.positions_m), ("weights", self.weights)):
            if values is not None and len(values) != self.count:
                raise ValueError(
                    f"ue.{key} lists {len(values)}, but ue.count is {self.count}. "
                    "Give one for each user"
                )
        if self.weights is not None and not any(self.weights):
            raise ValueError("ue.weights are all 0")
        return self

    @property
    def places_m(self) -> tuple[tuple[float, ...], ...]:
        """The users' positions, or else their disc's centre alone."""
        return self.positions_m or (self.centre_m,)


class Channel(Model):
    model: Literal["paths", "rician"] = Field(
        "paths", description='Plane waves, or the "rician" channel with true distances'
    )
    coherence_ms: float = Field(
        5.0, ge=1e-3, le=limits.MAX_COHERENCE_MS, description="T_c, the length of a block"
    )
    correlation: Annotated[float | Literal["jakes"], _number_or("jakes", 0, 1)] = Field(
        0.95, description="ρ of a path's gain, block to block"
    )
    paths: int = Field(10, ge=1, le=limits.MAX_PATHS, description="Scattered paths of each link")
    rician_k: float = Field(5.0, ge=0, le=1e9, description="K-factor of IRS–BS, linear")
    ue_irs_k: float = Field(0.0, ge=0, le=1e9, description="K-factor of UE–IRS, if rician")
    ue_bs_k: float = Field(0.0, ge=0, le=1e9, description="K-factor of UE–BS, if rician")
    reference_gain_db: Annotated[
        float | Literal["free-space"], _number_or("free-space", -200, 100)
    ] = Field(-30.0, description="Power gain at 1 m")
    ue_bs_gain_db: Gain = Field(None, description="UE–BS's own gain at 1 m")
    ue_irs_gain_db: Gain = Field(None, description="UE–IRS's own gain at 1 m")
    irs_bs_gain_db: Gain = Field(None, description="IRS–BS's own gain at 1 m")
    ue_bs_exponent: float = Field(3.75, ge=0, le=10, description="Path-loss exponent of UE–BS")
    ue_irs_exponent: float = Field(2.2, ge=0, le=10, description="Path-loss exponent of UE–IRS")
    irs_bs_exponent: float = Field(2.0, ge=0, le=10, description="Path-loss exponent of IRS–BS")
    direct_link: bool = Field(True, description="false blocks UE–BS")
    incident_deg: AngleRange = Field((0.0, 90.0), description="Where UE–IRS angles start")
    scattered_deg: AngleRange = Field((-90.0, 90.0), description="Where all other angles start")
    elevation_deg: float = Field(
        0.0, ge=0, le=90, description="Scattered paths meet the surface within ± this of level"
    )
    drift_deg: float = Field(0.1, ge=0, le=90, description="An angle's largest move in a block")
    delay_spread_ns: float = Field(
        0.0, ge=0, le=1e6, description="RMS spread of each link's scattering, for sub-bands"
    )
    site: Table | None = Field(None, description="A CSV file of paths, in the geometry's place")

    @property
    def is_rician(self) -> bool:
        return self.model == "rician"

    @property
    def coherence_ns(self) -> int:
        return round(timing.exact(self.coherence_ms) * 1_000_000)


class Feedback(Model):
    spectral_efficiency: float = Field(0.1, ge=1e-9, le=1e6, description="R_feedback, in bit/s/Hz")
    bit_error_rate: float = Field(0.0, ge=0, le=1, description="Chance that a bit is flipped")
    frame_loss_rate: float = Field(0.0, ge=0, le=1, description="Chance that a frame is lost")
    crc_bits: Literal[0, 8] = Field(0, description="8 adds a CRC, charged to T_feedback")
    resync_blocks: int = Field(
        0, ge=0, lt=1 << 32, description="Start the codebook over this often; 0 never does"
    )
    latency_us: float = Field(0.0, ge=0, le=1e7, description="A frame's delay, whatever its length")
    header_bits: int = Field(0, ge=0, le=10**6, description="Bits that are sent with each frame")
    every_blocks: int = Field(
        1, ge=1, le=limits.MAX_EVERY_BLOCKS, description="N: only every Nth block is sounded"
    )


class CodebookSettings(Model):
    size: int = Field(4, ge=1, le=limits.MAX_SIZE, description="Codewords M")
    directions: int = Field(2048, ge=1, le=limits.MAX_DIRECTIONS, description="Directions K")
    direction_seed: int = Field(0, ge=0, lt=1 << 32, description="Seed of the directions")
    ra_step_fraction: float = Field(0.2, gt=0, le=1, description="RA's δ over C_max − C_min")
    direction_step_fraction: float = Field(
        0.25, ge=1e-4, le=1, description="The directions' δ over C_max − C_min"
    )
    site_start: bool = Field(True, description="false starts `track` from a random codebook")

    def step(self, rule: str) -> tuple[str, int]:
        """Return the key that sets δ under an update rule, and δ in codes."""
        key = "ra_step_fraction" if rule == "ra" else "direction_step_fraction"
        return key, round(getattr(self, key) * MAX_CODE)
