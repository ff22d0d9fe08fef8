"""Small mechanical faults in the JavaScript board and the Verilog. mutants.py runs them."""

import hashlib
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, zip_longest
from pathlib import Path

ROOT = Path(__file__).parents[1]
SOURCES = {
    "js": [ROOT / "examples/js-board/board.js"],
    "verilog": sorted(ROOT.glob("irs_node/fpga/rtl/*.v")),
}

# Where in a line, and what is put there.
Change = tuple[int, int, str]

_OPERAND = r"!?[\w.']+(?:\[[^\[\]]*\]|\([^()]*\))?"
_TERM = rf"{_OPERAND}(?: (?:[=!]==?|[<>]=?|\*) {_OPERAND})?"
_OPPOSITES = {"<": ">", ">": "<", "<=": ">=", ">=": "<=", "&&": "||", "||": "&&"}
_OPPOSITES |= {"==": "!=", "!=": "==", "===": "!==", "!==": "==="}
# JavaScript has no widths, so its numbers are masked: each to fewer bits than it can need.
_NARROWED = {
    6: "M chosen",
    8: "G K k lane lanes size fieldBits bits block delta position stepCodes",
    12: "at i code",
    16: "seed directionSeed episode firstEpisode resyncBlocks",
    24: "reconfigNs",
}
_JS_BITS = {name: bits for bits, names in _NARROWED.items() for name in names.split()}
# A board with other limits or defaults is no wrong board.
_NOT_LOGIC = re.compile(r"\s*(parameter |`|name: |maxLevelBits: |const (server|address|options) )")


@dataclass(frozen=True)
class Mutant:
    kind: str
    path: Path
    line: int
    change: Change
    original: str

    @property
    def mutated(self) -> str:
        start, end, text = self.change
        return self.original[:start] + text + self.original[end:]

    @property
    def name(self) -> str:
        """A name that stays the same when other lines change."""
        identity = f"{self.path.name} {self.original.strip()} {self.mutated.strip()}"
        return hashlib.sha256(identity.encode()).hexdigest()[:6]

    def source(self) -> str:
        lines = self.path.read_text().split("\n")
        lines[self.line - 1] = self.mutated
        return "\n".join(lines)


def _narrowed_js(code: str) -> Iterator[Change]:
    for use in re.finditer(r"(?<![\w.])(?:this\.)?(\w+)\b(?![.(\[:]| [+]?=[ >]|\+\+)", code):
        if bits := _JS_BITS.get(use[1]):
            yield *use.span(), f"({use[0]} & {(1 << bits) - 1:#x})"


def _narrowed_verilog(code: str) -> Iterator[Change]:
    """Halve a register or wire of over 16 bits, and take one bit from any other."""
    if declared := re.search(r"\b(?:reg|wire) *\[ *([^:\]]+):0\]", code):
        top = declared[1]
        is_wide = top.isdigit() and int(top) > 15
        yield *declared.span(1), str(int(top) // 2) if is_wide else f"{top}-1"


def _comparisons(code: str) -> Iterator[re.Match[str]]:
    for sign in re.finditer(r"(?<= )(?:[=!]==?|[<>]=?|&&|\|\|)(?= )", code):
        before = code[: sign.start()]
        # In Verilog, the first <= of a statement assigns.
        assigns = before.count("(") == before.count(")") and not re.search(r" <?= |&&|=>", before)
        if sign[0] != "<=" or not assigns:
            yield sign


def _off_by_one(code: str) -> Iterator[Change]:
    for sign in _comparisons(code):
        if sign[0][0] in "<>":
            yield *sign.span(), sign[0][0] + ("" if "=" in sign[0] else "=")
        bound = re.compile(rf" {_OPERAND}(?: \*\* \d+)?").match(code, sign.end())
        # The name of a state or a command is no bound.
        if bound and sign[0][0] not in "&|" and not re.fullmatch(r" [A-Z_]{2,}", bound[0]):
            yield *bound.span(), f"{bound[0]} - 1"
            yield *bound.span(), f"{bound[0]} + 1"


def _flipped(code: str) -> Iterator[Change]:
    for sign in _comparisons(code):
        yield *sign.span(), _OPPOSITES[sign[0]]


def _dropped(code: str) -> Iterator[Change]:
    for term in re.finditer(rf"(?=( (?:[-+^]|&&|\|\|) {_TERM}))", code):
        yield *term.span(1), ""


def _code(line: str) -> str:
    """Return a line with its comment and its strings blanked out."""
    if _NOT_LOGIC.match(line):
        return ""
    blanked = r"//.*|/\*.*?\*/|`[^`]*`|(?<![\w}])'[^']*'"
    return re.sub(blanked, lambda found: " " * len(found[0]), line)


def mutants(language: str, seed: int) -> Iterator[Mutant]:
    """Yield every mutant in an order that `seed` decides, with the four kinds in turn."""
    kinds: dict[str, Callable[[str], Iterator[Change]]] = {
        "narrowed": _narrowed_js if language == "js" else _narrowed_verilog,
        "off by one": _off_by_one,
        "flipped": _flipped,
        "dropped": _dropped,
    }
    of_each_kind = []
    for kind, changes in kinds.items():
        found = [
            Mutant(kind, path, number, change, line)
            for path in SOURCES[language]
            for number, line in enumerate(path.read_text().split("\n"), 1)
            for change in changes(_code(line))
        ]
        by_rank = {hashlib.sha256(f"{seed} {m.name}".encode()).digest(): m for m in found}
        of_each_kind.append([by_rank[rank] for rank in sorted(by_rank)])
    return filter(None, chain.from_iterable(zip_longest(*of_each_kind)))
