"""Every way in which a file's variables could be the three links, and their axes those of h_eff."""

import re
from collections.abc import Iterator, Mapping
from itertools import islice, permutations, product
from typing import NamedTuple

from irs_link import limits
from irsemu.inputs.matrices.array_file import ArrayFile
from irsemu.inputs.matrices.options import AXES, LINKS, Use
from irsemu.inputs.matrices.variables import Variable

TIME = ("episode", "block")
OUR_NAMES = {
    "ue_bs": ("ue_bs", "direct"),
    "ue_irs": ("ue_irs", "incident"),
    "ue_irs_deg": ("ue_irs_deg", "incident_deg"),
    "irs_bs": ("irs_bs", "reflected"),
}
_UE, _BS, _IRS = "(ue|user|u|k)", "(bs|ap|b|a)", "(irs|ris|i|r)"
# As papers and their code name the links, in lower case and without underscores.
_USUAL_NAMES = {
    "ue_bs": rf"h?({_UE}2?{_BS}|{_BS}2?{_UE})|h(d|dk|0|dir)|h?direct",
    "ue_irs": rf"h?({_UE}2?{_IRS}|{_IRS}2?{_UE})|hr|incident",
    "ue_irs_deg": "ueirsdeg|incidentdeg",
    "irs_bs": rf"[gh]?({_IRS}2?{_BS}|{_BS}2?{_IRS})|g|reflected",
}
_MOST = {"user": limits.MAX_USERS, "antenna": limits.MAX_ANTENNAS, "path": limits.MAX_PATHS}
_MOST_UNNAMED, _MOST_READINGS = 6, 500
_ORDER = ("ue_irs", "irs_bs", "ue_bs", "ue_irs_deg")

Uses = dict[str, Use | None]


class Reading(NamedTuple):
    """`uses` has each variable's axes, less those of length 1, and `sizes` each axis's length."""

    uses: Uses
    sizes: dict[str, int]

    @property
    def names(self) -> dict[str, str]:
        """The variable of each role that has one."""
        return {role: use.name for role in AXES if (use := self.uses[role])}

    def size(self, axis: str) -> int:
        return self.sizes.get(axis, 1)

    def axes(self, role: str) -> tuple[str, ...]:
        use = self.uses[role]
        return use.axes or () if use else ()

    @property
    def has_steady_irs_bs(self) -> bool:
        return self.size("block") > 1 and "block" not in self.axes("irs_bs")


def readings(file: ArrayFile, given: Uses, stated: Mapping[str, int]) -> list[Reading]:
    """Return those that fit what is `given`. If some have the scenario's sizes, only those."""
    given = {role: use and _without_ones(file, role, use) for role, use in given.items()}
    # A band cannot be told from time, unless the scenario has one.
    said = {axis for use in given.values() if use for axis in use.axes or ()}
    unknown = set() if stated.get("subband", 1) > 1 or "subband" in said else {"subband"}
    labelled = (
        reading
        for uses in _casts(file, given)
        for reading in _labelled(file, uses, _ORDER, Reading({}, {}), unknown)
        if _is_whole(reading, uses)
    )
    found = list(islice(labelled, _MOST_READINGS))
    found = [r for r in found if all(r.size(axis) == n for axis, n in stated.items())] or found
    # A few rows beside one IRS–BS matrix are users if the BS can tell them apart, and not time.
    plain = [r for r in found if not r.has_steady_irs_bs]
    if plain and all(r.size("user") <= r.size("antenna") for r in plain):
        has_direct = all(r.uses["ue_bs"] for r in plain)
        return plain if has_direct else found
    return found


def _lengths(file: ArrayFile, name: str) -> list[int]:
    return [length for length in file.variable(name).shape if length != 1]


def _without_ones(file: ArrayFile, role: str, use: Use) -> Use:
    """Axes of length 1 may have been named or not. MATLAB drops those at the end."""
    shape, axes = file.variable(use.name).shape, use.axes
    if axes is None or len(axes) == len(_lengths(file, use.name)):
        return use
    if len(axes) != len(shape) and not (file.is_matlab and len(axes) > len(shape)):
        raise file.error(f"{role}={use} names {len(axes)} axes, but {use.name} is {list(shape)}")
    return Use(use.name, tuple(a for a, length in zip(axes, shape, strict=False) if length != 1))


def _casts(file: ArrayFile, given: Uses) -> Iterator[Uses]:
    """Yield each way to give the roles to variables: by name if possible, else to any that fit."""
    taken = {use.name for use in given.values() if use}
    free = {
        name: found
        for name, found in file.variables.items()
        if name not in taken and not re.search(r"[:\[\] ,]", name)
    }
    by_role: dict[str, list[Use | None]] = {role: [use] for role, use in given.items()}
    for role in (role for role in AXES if role not in given):
        plain = {name: name.rpartition(".")[2].replace("_", "").lower() for name in free}
        named = [name for name in free if re.fullmatch(_USUAL_NAMES[role], plain[name])]
        # A real number such as Ga or Ru is a gain or a count.
        named = [name for name in named if role == "ue_irs_deg" or _could_be_link(free[name])]
        if named:
            by_role[role] = [*map(Use, named)]
            free = {name: found for name, found in free.items() if name not in named}
    by_role.setdefault("ue_irs_deg", [None])
    unnamed = [
        Use(name)
        for name, found in free.items()
        if isinstance(found, Variable) and found.dtype.kind == "c" and found.bytes
    ]
    lacking = [role for role in LINKS if role not in by_role]
    if lacking and len(unnamed) > _MOST_UNNAMED:
        return
    # Only if no variable is left over for it can there be no direct link.
    spare: list[Use | None] = [None] if len(unnamed) < len(lacking) and "ue_bs" in lacking else []
    for chosen, rest in product(
        product(*by_role.values()), permutations([*unnamed, *spare], len(lacking))
    ):
        uses = dict(zip((*by_role, *lacking), (*chosen, *rest), strict=True))
        if uses["ue_irs"] and uses["irs_bs"]:
            yield uses


def _could_be_link(found: Variable | str) -> bool:
    """One that cannot be read counts, so that its refusal says why."""
    if isinstance(found, str):
        return True
    is_many = found.bytes > found.dtype.itemsize
    return found.is_numeric and found.bytes > 0 and (is_many or found.dtype.kind == "c")


def _labelled(
    file: ArrayFile, uses: Uses, roles: tuple[str, ...], so_far: Reading, unknown: set[str]
) -> Iterator[Reading]:
    """Name the axes of one role after another, so that an axis has one length in all."""
    if not roles:
        yield so_far
        return
    role, use = roles[0], uses[roles[0]]
    if use is None:
        yield from _labelled(
            file, uses, roles[1:], so_far._replace(uses=so_far.uses | {role: None}), unknown
        )
        return
    lengths = _lengths(file, use.name)
    # Only paths to the surface are kept apart, so only there is such an axis expected.
    keeps_paths = role.startswith("ue_irs")
    unexpected = unknown | (set() if keeps_paths else {"path"})
    possible = [axis for axis in AXES[role] if axis not in unexpected]
    for axes in permutations(possible, len(lengths)) if use.axes is None else [use.axes]:
        sizes = dict(zip(axes, lengths, strict=True))
        if not keeps_paths:
            sizes.pop("path", None)
        if all(so_far.sizes.get(axis, length) == length for axis, length in sizes.items()):
            more = Reading(so_far.uses | {role: Use(use.name, axes)}, so_far.sizes | sizes)
            if role != "ue_irs" or use.axes is not None or "atom" in axes:
                yield from _labelled(file, uses, roles[1:], more, unknown)


def _is_whole(reading: Reading, given: Uses) -> bool:
    """Say whether each link has the axes that the others have, and those guessed make sense."""
    time = {axis for axis in TIME if axis in reading.sizes}
    guessed = [role for role in AXES if (use := given[role]) and use.axes is None]
    for role in (role for role in LINKS if given[role]):
        own = set(reading.axes(role))
        shared = set(AXES[role]) & reading.sizes.keys() - {"path", *TIME}
        if not shared <= own or ("path" in reading.sizes and "path" not in reading.axes("ue_irs")):
            return False
        if role in guessed and not time <= own and (role != "irs_bs" or own & time):
            return False
    said = {axis for role in AXES if role not in guessed for axis in reading.axes(role)}
    if time == {"episode"} and "episode" not in said:
        return False
    return all(reading.size(axis) <= most or axis in said for axis, most in _MOST.items())
