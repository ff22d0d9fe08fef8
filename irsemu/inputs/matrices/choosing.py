"""Settling on one reading of a file, or asking which is meant."""

import shlex
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from irs_link.arrays import Array
from irs_link.errors import InputError
from irsemu.inputs.matrices.array_file import ArrayFile
from irsemu.inputs.matrices.options import LINKS, PART_AXES, Options
from irsemu.inputs.matrices.readings import MOST, TIME, Reading, readings
from irsemu.inputs.matrices.roles import OUR_NAMES
from irsemu.inputs.matrices.variables import Variable

_MOST_SHOWN = 6
_LOOKED_AT = 1 << 18
# Blocks are told from episodes if neighbours are this much more alike along them.
_CLEARLY_MORE_ALIKE = 0.3
# Each link's rows and columns in h_eff = ue_bs + irs_bs·Θ·ue_irs.
_MATRIX_AXES = {
    "ue_bs": ("antenna", "user"),
    "ue_irs": ("atom", "user"),
    "irs_bs": ("antenna", "atom"),
}


def question(file: ArrayFile, why: str, answers: Iterable[tuple[str, Options]]) -> InputError:
    """Return the refusal that lists what each meaning would be given as."""
    lines = (
        f"\n  {meaning}:\n    --channel-model {shlex.quote(f'{options.path}{options}')}"
        for meaning, options in answers
    )
    return file.error(f"{why}{''.join(lines)}")


def in_words(reading: Reading) -> str:
    counts = {axis: reading.size(axis) for axis in ("user", "antenna", "atom")}
    counts |= {a: n for a in ("path", "subband", *TIME) if (n := reading.size(a)) > 1}
    return ", ".join(f"{n} {axis}{'' if n == 1 else 's'}" for axis, n in counts.items())


def chosen_reading(file: ArrayFile, options: Options, stated: Mapping[str, int]) -> Reading:
    """Return the one reading that fits."""
    _settle_parts(file, options)
    found = readings(file, options.uses, stated)
    if len(found) == 2:
        found = _by_likeness(file, *found)
    if not found:
        raise file.error(
            f"found no three links whose sizes agree. It has {file.listing()}. Name them after the "
            "file, as in :ue_bs=hd[antenna]:ue_irs=hr[atom]:irs_bs=G[antenna,atom]. Further axes "
            "are user, subband, path, block and episode, and ue_bs may be none"
        )
    if len(found) > 1:
        file.check_room(set.intersection(*(set(r.names.values()) for r in found)))
        why = "it can be read in several ways. Say which, or state the sizes in the scenario"
        if not found[0].has_sizes(stated):
            why = "it can be read in several ways, none of which has the scenario's sizes"
        why += f". These are {_MOST_SHOWN} of them:" if found[_MOST_SHOWN:] else ":"
        answers = ((_meaning(r), replace(options, uses=r.uses)) for r in found[:_MOST_SHOWN])
        raise question(file, why, answers)
    for axis, most in MOST.items():
        if found[0].size(axis) > most:
            raise file.error(f"it has {in_words(found[0])}, and the limit of {axis}s is {most}")
    return found[0]


def _meaning(reading: Reading) -> str:
    return in_words(reading) + ("" if reading.uses["ue_bs"] else ", with no direct link")


def _settle_parts(file: ArrayFile, options: Options) -> None:
    """Make complex numbers of real and imaginary parts that are stacked, or ask if they are."""
    if options.complex in PART_AXES:
        file.variables |= file.stacked(PART_AXES[options.complex])
    kinds = {found.dtype.kind for found in file.variables.values() if isinstance(found, Variable)}
    if options.complex or "c" in kinds:
        return
    places = [place for place, axis in PART_AXES.items() if len(file.stacked(axis)) > 1]
    meanings = {f"the {place} axis has the real and imaginary parts": place for place in places}
    if meanings:
        meanings["they are real"] = "none"
        answers = ((meaning, replace(options, complex=said)) for meaning, said in meanings.items())
        raise question(
            file, "its arrays are real, and have an axis of length 2. Say which:", answers
        )


def likeness(values: Array, axis: int) -> float:
    """Return the correlation of neighbours along an axis, from 0 to 1, by a sample."""
    along = np.moveaxis(values, axis, 0)[:200]
    while along.size > _LOOKED_AT and max(along.shape[1:], default=1) > 1:
        longest = 1 + int(np.argmax(along.shape[1:]))
        along = along[(slice(None),) * longest + (slice(None, None, 2),)]
    earlier, later = along[:-1].astype(complex), along[1:].astype(complex)
    size = np.linalg.norm(earlier) * np.linalg.norm(later)
    return min(float(abs(np.vdot(earlier, later)) / size), 1.0) if size else 1.0


def _by_likeness(file: ArrayFile, one: Reading, other: Reading) -> list[Reading]:
    """Of two readings that only swap episodes and blocks, keep that in which time shows."""
    swap = dict(zip(TIME, reversed(TIME), strict=True))
    for role, use in one.uses.items():
        swapped = use and use._replace(axes=tuple(swap.get(a, a) for a in one.axes(role)))
        if swapped != other.uses[role]:
            return [one, other]
    name = one.names["ue_irs"]
    values = file.load([name])[name].squeeze()
    in_episodes, in_blocks = (likeness(values, one.axes("ue_irs").index(axis)) for axis in TIME)
    if abs(in_blocks - in_episodes) < _CLEARLY_MORE_ALIKE:
        return [one, other]
    return [one if in_blocks > in_episodes else other]


def conjugated(file: ArrayFile, options: Options, reading: Reading) -> tuple[str, ...]:
    """Return the variables to conjugate.

    Matrices that multiply as they stand are taken as they are. If some must be transposed first,
    their author may have meant the conjugate transpose, and the file cannot tell.
    """
    names = {role: name for role, name in reading.names.items() if role in LINKS}
    if options.conj is not None:
        if unknown := set(options.conj) - {*names, *names.values()}:
            raise file.error(f"conj={min(unknown):.60}: the links are {', '.join(names.values())}")
        return tuple(name for role, name in names.items() if {role, name} & set(options.conj))
    is_ours = all(name in OUR_NAMES[role] for role, name in names.items())
    is_real = all(file.variable(name).dtype.kind != "c" for name in names.values())
    ways = {_stands_upright(file, reading, role) for role in names} - {None}
    if is_ours or is_real or len(ways) < 2:
        return ()
    direct, incident, reflected = names.get("ue_bs"), names["ue_irs"], names["irs_bs"]
    hermitian, plain = (f"{direct}ᴴ + ", f"{direct} + ") if direct else ("", "")
    meanings = {
        f"{hermitian}{incident}ᴴ·Θ·{reflected}": (direct, incident),
        f"{plain}{incident}ᴴ·Θ·{reflected}": (incident,),
        f"{plain}{reflected}ᴴ·Θ·{incident}": (reflected,),
        "plain transposes, with no conjugate": (),
    }
    shapes = ", ".join(f"{name} is {list(file.variable(name).shape)}" for name in names.values())
    raise question(
        file,
        f"{shapes}. They do not multiply as they stand, and the file cannot say whether a "
        "transpose also conjugates. Say which your formula is, or list others after conj=",
        ((m, replace(options, conj=tuple(filter(None, c)))) for m, c in meanings.items()),
    )


def _stands_upright(file: ArrayFile, reading: Reading, role: str) -> bool | None:
    """Say whether a link is stored as in ue_bs + irs_bs·Θ·ue_irs, or None if it has no way up."""
    shape, axes = file.variable(reading.names[role]).shape, reading.axes(role)
    places = dict(zip(axes, (at for at, length in enumerate(shape) if length != 1), strict=True))
    rows, columns = (places.get(axis) for axis in _MATRIX_AXES[role])
    if (known := columns if rows is None else rows) is None:
        return None
    if rows is not None and columns is not None:
        return rows < columns
    if 1 in shape:
        return (known < shape.index(1)) == (rows is not None)
    if file.is_matlab:
        # A slice is a column if it lies along the first axis, and else a row.
        return (known == 0) == (rows is not None)
    # NumPy's vectors are the columns of a formula, unless they are one antenna's row.
    return True if rows is not None else None
