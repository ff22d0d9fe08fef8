"""Which of a file's variables could be which link, by their names and types."""

import re
from collections.abc import Iterator
from itertools import permutations, product

from irsemu.inputs.matrices.array_file import ArrayFile
from irsemu.inputs.matrices.options import AXES, LINKS, Use
from irsemu.inputs.matrices.variables import Variable

Uses = dict[str, Use | None]

OUR_NAMES = {
    "ue_bs": ("ue_bs", "direct"),
    "ue_irs": ("ue_irs", "incident"),
    "irs_bs": ("irs_bs", "reflected"),
}
_UE, _BS, _IRS, _H = "(ue|user|u|k)", "(bs|ap|b|a)", "(irs|ris|i|r)", "(channel|chan|g|h)?"
# Names that say which link they are, in lower case and without underscores.
_CLEAR_NAMES = {
    "ue_bs": rf"{_H}({_UE}2?{_BS}|{_BS}2?{_UE}|d|dk|dir|direct.*)|h0",
    "ue_irs": rf"{_H}({_UE}2?{_IRS}|{_IRS}2?{_UE})|incident",
    "ue_irs_deg": "ueirsdeg|incidentdeg",
    "irs_bs": rf"{_H}({_IRS}2?{_BS}|{_BS}2?{_IRS})|reflected",
}
# The textbook's. Other authors give either name to the other link.
_TEXTBOOK_NAMES = {"ue_irs": "hr", "irs_bs": "g"}
_MOST_UNNAMED = 6


def casts(file: ArrayFile, given: Uses, by_textbook: bool) -> Iterator[Uses]:
    """Yield each way to give the roles to variables: by name if possible, else to any that fit.

    `by_textbook` takes the textbook's names at their word, and yields nothing if they do not
    settle both of the surface's links.
    """
    taken = {use.name for use in given.values() if use}
    free = [
        name for name in file.variables if name not in taken and not re.search(r"[][: ,]", name)
    ]
    by_role: dict[str, list[Use | None]] = {role: [use] for role, use in given.items()}
    for names in (_CLEAR_NAMES, _TEXTBOOK_NAMES) if by_textbook else (_CLEAR_NAMES,):
        for role in (role for role in names if role not in by_role):
            if named := [name for name in free if _is_named(file, name, role, names[role])]:
                by_role[role] = [*map(Use, named)]
                free = [name for name in free if name not in named]
    by_role.setdefault("ue_irs_deg", [None])
    lacking = [role for role in LINKS if role not in by_role]
    if by_textbook and set(lacking) - {"ue_bs"}:
        return
    spare: list[Use | None] = [Use(name) for name in free if _is_complex(file.variables[name])]
    if lacking == ["ue_bs"]:
        # What is left over may be the direct link, or a precoder, or the noise.
        spare = [None, *(Use(name) for name in free if _has_numbers(file.variables[name]))]
    elif lacking and len(spare) > _MOST_UNNAMED:
        return
    elif "ue_bs" in lacking and len(spare) < len(lacking):
        spare.append(None)
    for named_uses, rest in product(product(*by_role.values()), permutations(spare, len(lacking))):
        uses = dict(zip((*by_role, *lacking), (*named_uses, *rest), strict=True))
        if uses["ue_irs"] and uses["irs_bs"]:
            yield {role: uses[role] for role in AXES}


def _is_named(file: ArrayFile, name: str, role: str, pattern: str) -> bool:
    """One that cannot be read counts, so that its refusal says why."""
    if not re.fullmatch(pattern, name.rpartition(".")[2].replace("_", "").lower()):
        return False
    found = file.variables[name]
    if role == "ue_irs_deg" or isinstance(found, str):
        return True
    # A real d is as likely to be distances.
    return _is_complex(found) if len(name) == 1 and role == "ue_bs" else _has_numbers(found)


def _is_complex(found: Variable | str) -> bool:
    return isinstance(found, Variable) and found.dtype.kind == "c" and found.bytes > 0


def _has_numbers(found: Variable | str) -> bool:
    """One real number, such as Ga or Ru, is a gain or a count."""
    is_array = (
        isinstance(found, Variable) and found.is_numeric and found.bytes > found.dtype.itemsize
    )
    return is_array or _is_complex(found)
