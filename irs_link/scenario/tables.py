"""Tables of numbers that travel inside a scenario."""

import base64
from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    Field,
    SerializationInfo,
    Strict,
    StrictFloat,
    TypeAdapter,
    ValidationError,
    model_serializer,
    model_validator,
)

from irs_link import limits
from irs_link.arrays import F64, Complexes, Floats, pack
from irs_link.model import Model

CIRCUIT_COLUMNS = ("angle_deg", "l_t_nh", "c_t_pf", "r_t_ohm", "l_b_nh")
MEASURED_COLUMNS = ("capacitance_pf", "angle_deg", "real", "imag")
STATE_COLUMNS = ("state", "angle_deg", "real", "imag")
SWEEP_COLUMNS = ("frequency_ghz", "real", "imag")

# A site's last column, if it has it.
DELAY_COLUMN = "delay_ns"

# The contexts in which a table is written without its remarks. One sub-band needs no delays and
# no sweeps either.
FOR_CHANNEL, FOR_WIDE_CHANNEL = {"for": "channel"}, {"for": "wide channel"}

_MAX_CELL_ANGLES = 361


_Texts = Annotated[tuple[str, ...], Strict(False)]
_Columns = Annotated[_Texts, Field(min_length=1, max_length=16)]
_ROWS: TypeAdapter[tuple[tuple[float, ...], ...]] = TypeAdapter(
    Annotated[
        tuple[Annotated[tuple[StrictFloat, ...], Field(max_length=16)], ...],
        Field(min_length=1, max_length=limits.MAX_INLINE_ROWS),
    ]
)
_REMARKS = ("frequency_ghz", "names", "notes")


class Table(Model):
    """Named columns of finite numbers. As data, it has `rows`, or for a long one `packed`.

    Remarks change no number, and so are neither compared nor sent to a channel: the frequency of
    a cell's rows, the `names` of a site's users, and `notes` on how it was read.

    A cell's `sweeps` have Γ of all its rows at one frequency after another. They, and a site's last
    column of delays, count only with sub-bands, so they are compared only if both tables have them.
    """

    columns: _Columns
    packed: bytes = Field(repr=False)
    frequency_ghz: float | None = Field(None, gt=0)
    names: _Texts = Field((), repr=False)
    notes: _Texts = ()
    sweeps: "Table | None" = Field(None, repr=False)

    @classmethod
    def of(cls, columns: Sequence[str], values: Floats, **remarks: Any) -> Self:
        """Return the table of `values` [rows, columns]."""
        return cls(columns=tuple(columns), packed=pack(values, F64), **remarks)

    @model_validator(mode="before")
    @classmethod
    def _from_rows(cls, data: Any) -> Any:
        if not isinstance(data, dict) or not isinstance(data.get("columns"), list | tuple):
            return data
        data = dict(data)
        if isinstance(data.get("packed"), str):
            data["packed"] = base64.b64decode(data["packed"], validate=True)
        elif "packed" not in data:
            try:
                rows = _ROWS.validate_python(data.pop("rows", None))
            except ValidationError:
                raise ValueError(
                    f"rows should be a list of 1 to {limits.MAX_INLINE_ROWS} lists of numbers"
                ) from None
            if any(len(row) != len(data["columns"]) for row in rows):
                raise ValueError(f"every row must have {len(data['columns'])} values")
            data["packed"] = pack(np.array(rows), F64)
        return data

    @model_validator(mode="after")
    def _check(self) -> Self:
        rows, rest = divmod(len(self.packed), F64.itemsize * len(self.columns))
        if rest or not 1 <= rows <= limits.MAX_TABLE_ROWS:
            raise ValueError(f"a table must have 1 to {limits.MAX_TABLE_ROWS} whole rows")
        if not np.isfinite(self.array()).all():
            raise ValueError("every value must be a finite number")
        return self

    @model_serializer
    def _as_data(self, info: SerializationInfo) -> dict[str, Any]:
        is_narrow = info.context == FOR_CHANNEL
        columns, values = self._without_delays() if is_narrow else (self.columns, self.array())
        data = dict[str, Any](columns=columns)
        if len(values) <= limits.MAX_INLINE_ROWS:
            data["rows"] = values.tolist()
        else:
            data["packed"] = base64.b64encode(pack(values, F64)).decode()
        if self.sweeps is not None and not is_narrow:
            packed = base64.b64encode(self.sweeps.packed).decode()
            data["sweeps"] = {"columns": self.sweeps.columns, "packed": packed}
        remarks = () if info.context in (FOR_CHANNEL, FOR_WIDE_CHANNEL) else _REMARKS
        return data | {name: getattr(self, name) for name in remarks if getattr(self, name)}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Table):
            return False
        if self.sweeps and other.sweeps and self.sweeps != other.sweeps:
            return False
        if self.columns == other.columns:
            return self.packed == other.packed or _are_alike(self.array(), other.array())
        (columns, values), (theirs, their_values) = self._without_delays(), other._without_delays()
        return columns == theirs and _are_alike(values, their_values)

    def __hash__(self) -> int:
        columns, values = self._without_delays()
        return hash((columns, len(values)))

    def _without_delays(self) -> tuple[tuple[str, ...], Floats]:
        kept = slice(-1 if self.columns[-1] == DELAY_COLUMN else None)
        return self.columns[kept], self.array()[:, kept]

    @property
    def rows(self) -> tuple[tuple[float, ...], ...]:
        return tuple(map(tuple, self.array().tolist()))

    def array(self) -> Floats:
        """Return the values, read-only, [rows, columns]."""
        return np.frombuffer(self.packed, F64).reshape(-1, len(self.columns))

    def column(self, name: str) -> Floats:
        """Return one column's values, [rows]."""
        return self.array()[:, self.columns.index(name)]


def _are_alike(one: Floats, other: Floats) -> bool:
    """A cell that is read back from its sweeps is interpolated again, and so rounded."""
    slack = 1e-14 * np.abs(one).max(axis=0)
    return one.shape == other.shape and bool((abs(one - other) <= slack).all())


def sweeps_of_cell(cell: Table) -> tuple[Floats, Complexes]:
    """Return a cell's rising frequencies [n], and Γ of its rows at each, [n, rows]."""
    assert cell.sweeps is not None
    values = cell.sweeps.array().reshape(-1, len(cell.array()), len(SWEEP_COLUMNS))
    return values[:, 0, 0], values[..., 1] + 1j * values[..., 2]


def cell_angles_deg(cell: Table) -> Floats:
    """Return a cell's distinct angles, rising."""
    return np.unique(cell.column("angle_deg"))


def state_count(cell: Table) -> int:
    """Return the states of a checked cell, whose last row is of its last state, or else 0."""
    return int(cell.array()[-1, 0]) + 1 if cell.columns == STATE_COLUMNS else 0


def check_cell(cell: Table) -> None:
    """Raise ValueError unless the table describes a meta-atom."""
    if cell.columns not in (kinds := (CIRCUIT_COLUMNS, MEASURED_COLUMNS, STATE_COLUMNS)):
        raise ValueError(f"the columns must be {' or '.join(map(str, kinds))}")
    values, angles = cell.array(), cell_angles_deg(cell)
    if np.abs(angles).max() > 90 or len(angles) > _MAX_CELL_ANGLES:
        raise ValueError(f"there may be {_MAX_CELL_ANGLES} angles, within 90° of the normal")
    if cell.columns == CIRCUIT_COLUMNS:
        if (np.diff(values[:, 0]) <= 0).any():
            raise ValueError("angle_deg must rise from row to row")
        if (values < 0).any() or (values > 1e9).any() or (values[:, [2, 4]] < 1e-9).any():
            raise ValueError("no value may be negative or huge, and c_t_pf and l_b_nh not zero")
        return
    if cell.sweeps is not None:
        _check_sweeps(cell.sweeps, len(values))
    if cell.columns == STATE_COLUMNS:
        _check_states(values, angles)
        return
    if values[:, 0].min() <= 0 or np.abs(values).max() > 1e6:
        raise ValueError("capacitance_pf must be positive, and no value huge")
    for angle in angles:
        capacitances = values[values[:, 1] == angle, 0]
        if len(capacitances) < 2 or (np.diff(capacitances) <= 0).any():
            raise ValueError(f"at {angle:g}° it needs two or more capacitances, rising")


def _check_sweeps(sweeps: Table, rows: int) -> None:
    values = sweeps.array()
    if sweeps.columns != SWEEP_COLUMNS or len(values) % rows or np.abs(values).max() > 1e6:
        raise ValueError(f"sweeps needs {SWEEP_COLUMNS} for every row, and no huge value")
    ghz = values[:, 0].reshape(-1, rows)
    if (ghz != ghz[:, :1]).any() or (np.diff(ghz[:, 0]) <= 0).any():
        raise ValueError("sweeps must have all rows at one frequency after another, rising")


def check_band(cell: Table, subband_ghz: Floats) -> None:
    """Raise ValueError unless a checked cell's sweeps, if it has any, span these frequencies."""
    if cell.sweeps is None or cell.columns == CIRCUIT_COLUMNS or len(subband_ghz) == 1:
        return
    (low, high), (first, last) = sweeps_of_cell(cell)[0][[0, -1]], subband_ghz[[0, -1]]
    if first < low * (1 - 1e-9) or last > high * (1 + 1e-9):
        raise ValueError(
            f"its sweeps cover {low:g} to {high:g} GHz, but the sub-bands lie from {first:g} to "
            f"{last:g} GHz. Lower radio.bandwidth_mhz"
        )
    has_grids = cell.columns == MEASURED_COLUMNS and len(cell_angles_deg(cell)) > 1
    if has_grids and len(subband_ghz) > limits.MAX_MEASURED_SUBBANDS:
        raise ValueError(
            f"with angles and frequencies, radio.subbands may be {limits.MAX_MEASURED_SUBBANDS} "
            "at most"
        )


def _check_states(values: Floats, angles_deg: Floats) -> None:
    states = len(np.unique(values[:, 0]))
    if not 2 <= states <= limits.MAX_STATES or np.abs(values).max() > 1e6:
        raise ValueError(f"it needs 2 to {limits.MAX_STATES} states, and no huge value")
    for angle in angles_deg:
        if (found := np.count_nonzero(values[:, 1] == angle)) != states:
            raise ValueError(f"at {angle:g}° it has {found} of its {states} states")
    if (values[:, 0] != np.arange(len(values)) % states).any() or (np.diff(values[:, 1]) < 0).any():
        raise ValueError("rows must be sorted by angle, with the states counted from 0 at each")


def check_cover(cell: Table, range_pf: tuple[float, float], incident_deg: Floats) -> None:
    """Raise ValueError unless a cell spans these capacitances and, if it has several, angles."""
    angles, values = cell_angles_deg(cell), cell.array()
    for angle in angles if cell.columns == MEASURED_COLUMNS else ():
        low, high = values[values[:, 1] == angle, 0][[0, -1]]
        if low > range_pf[0] * (1 + 1e-6) or high < range_pf[1] * (1 - 1e-6):
            raise ValueError(
                f"at {angle:g}° it covers {low:.7g} to {high:.7g} pF, but irs.c_min_pf and "
                f"irs.c_max_pf span {range_pf[0]:g} to {range_pf[1]:g} pF"
            )
    needed = incident_deg if angles[0] < 0 else np.abs(incident_deg)
    if len(angles) > 1 and (needed.min() < angles[0] or needed.max() > angles[-1]):
        raise ValueError(
            f"it covers {angles[0]:g}° to {angles[-1]:g}°, but paths arrive from "
            f"{needed.min():.4g}° to {needed.max():.4g}°. Add angles, keep just one, "
            "or narrow channel.incident_deg (under the rician model, move the users)"
        )


def is_at(frequency_ghz: float, carrier_ghz: float) -> bool:
    """Say whether data of one frequency serves a carrier, as 5.2 GHz serves 5.195."""
    return abs(frequency_ghz - carrier_ghz) <= 1e-3 * carrier_ghz
