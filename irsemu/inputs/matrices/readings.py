"""Every way in which a file's variables could be the three links, and their axes those of h_eff."""

from collections.abc import Iterator, Mapping
from itertools import islice, permutations
from typing import NamedTuple

from irs_link import limits
from irsemu.inputs.matrices.array_file import ArrayFile
from irsemu.inputs.matrices.options import AXES, LINKS, Use
from irsemu.inputs.matrices.roles import Uses, casts

TIME = ("episode", "block")
MOST = {
    "user": limits.MAX_USERS,
    "subband": limits.MAX_SUBBANDS,
    "antenna": limits.MAX_ANTENNAS,
    "atom": limits.MAX_ATOMS,
    "path": limits.MAX_PATHS,
}
# A link may lack these, and is then the same all along them.
_STEADY_AXES = {*TIME, "subband"}
_MOST_READINGS = 500
_ORDER = ("ue_irs", "irs_bs", "ue_bs", "ue_irs_deg")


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

    def has_sizes(self, stated: Mapping[str, int]) -> bool:
        return all(self.size(axis) == length for axis, length in stated.items())

    @property
    def has_steady_irs_bs(self) -> bool:
        return self.size("block") > 1 and "block" not in self.axes("irs_bs")

    @property
    def has_few_users(self) -> bool:
        """Whether the BS can tell them all apart."""
        return self.size("user") <= self.size("antenna")

    @property
    def oddities(self) -> int:
        """In how many ways it is unlike most files."""
        odd = (
            self.size("antenna") > self.size("atom"),
            self.size("path") > 1,
            not self.has_few_users,
        )
        return sum(odd) + self.has_steady_irs_bs + (self.uses["ue_bs"] is None)


def readings(file: ArrayFile, given: Uses, stated: Mapping[str, int]) -> list[Reading]:
    """Return those that fit what is `given`, the likeliest first.

    If some are within the limits, or have the sizes that the scenario has `stated`, only those.
    """
    given = {role: use and _without_ones(file, role, use) for role, use in given.items()}
    found = _fitting(file, given, stated, by_textbook=True)
    if not found or not all(r.has_sizes(stated) and r.has_few_users for r in found):
        others = _fitting(file, given, stated, by_textbook=False)
        both = found + [reading for reading in others if reading not in found]
        found = [reading for reading in both if reading.has_sizes(stated)] or found or both
    return sorted(found, key=lambda reading: reading.oddities)


def _fitting(
    file: ArrayFile, given: Uses, stated: Mapping[str, int], by_textbook: bool
) -> list[Reading]:
    said = {axis for use in given.values() if use for axis in use.axes or ()}
    # A band cannot be told from time, unless the scenario or an option has one.
    unknown = set() if stated.get("subband", 1) > 1 or "subband" in said else {"subband"}
    labelled = (
        reading
        for uses in casts(file, given, by_textbook)
        for reading in _labelled(file, uses, _ORDER, Reading({}, {}), unknown)
        if _links_agree(reading) and _guesses_are_usual(reading, uses, said)
    )
    found = list(islice(labelled, _MOST_READINGS))
    found = [r for r in found if all(r.size(axis) <= MOST[axis] for axis in MOST)] or found
    found = [reading for reading in found if reading.has_sizes(stated)] or found
    # A few rows in both of the users' links, beside one IRS–BS matrix, are users and not time.
    plain = [reading for reading in found if not reading.has_steady_irs_bs]
    return plain if plain and all(r.has_few_users and r.uses["ue_bs"] for r in plain) else found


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


def _links_agree(reading: Reading) -> bool:
    """Say whether each link has the users, antennas and atoms that the others have."""
    if "path" in reading.sizes and "path" not in reading.axes("ue_irs"):
        return False
    needed = reading.sizes.keys() - _STEADY_AXES - {"path"}
    links = (role for role in LINKS if reading.uses[role])
    return all(needed.intersection(AXES[role]) <= set(reading.axes(role)) for role in links)


def _guesses_are_usual(reading: Reading, cast: Uses, said: set[str]) -> bool:
    """Unless an option says otherwise, a lone axis of time is the blocks', and users' links vary.

    IRS–BS may be the same at all times, or in all sub-bands.
    """
    if "episode" in reading.sizes and "block" not in reading.sizes and "episode" not in said:
        return False
    time, varied = set(TIME) & reading.sizes.keys(), _STEADY_AXES & reading.sizes.keys()
    for role in (role for role in LINKS if (use := cast[role]) and use.axes is None):
        own = set(reading.axes(role))
        is_usual = time <= own or not time & own if role == "irs_bs" else varied <= own
        if not is_usual:
            return False
    return True
