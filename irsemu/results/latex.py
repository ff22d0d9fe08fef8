"""Results as a table for a paper."""

import re
from collections.abc import Mapping, Sequence

from irsemu.results.result import Result
from irsemu.results.stats import Estimate
from irsemu.results.titles import titles

_COMMANDS = {"\\": "textbackslash", "~": "textasciitilde", "^": "textasciicircum"}
_COMMANDS |= {"<": "textless", ">": "textgreater", "|": "textbar"}


def _text(value: object) -> str:
    def escaped(found: re.Match[str]) -> str:
        char = found[0]
        if char in _COMMANDS:
            return f"\\{_COMMANDS[char]}{{}}"
        # At the start of a row, these would be taken for an argument of the last one's end.
        return f"{{{char}}}" if char in "[*" else f"\\{char}"

    return re.sub(r"[\\~^<>|&%$#_{}\[*]", escaped, " ".join(str(value).split()))


def _number(value: Estimate, spec: str) -> str:
    return "$" + format(value, spec).replace("±", r"\pm") + "$"


def latex_table(runs: Sequence[tuple[Result, Mapping[str, object]]]) -> str:
    """Return a tabular for booktabs. Each run comes with the labels of its setting."""
    names = titles(result.scheme for result, _ in runs)
    keys = list(dict.fromkeys(key for _, labels in runs for key in labels))
    holds = any(result.every_blocks > 1 for result, _ in runs)
    header = [*map(_text, keys), "scheme", "$M$", *(["$N$"] if holds else [])]
    header += ["rate (Mbit/s)", "effective rate (Mbit/s)", "frame (bits)"]
    lines = []
    for result, labels in runs:
        sizes = [result.codebook_size, *([result.every_blocks] if holds else [])]
        cells = [*(_text(labels.get(key, "")) for key in keys), _text(names[result.scheme])]
        cells += [str(size) if result.codebook_size else "" for size in sizes]
        cells.append(_number(Estimate(result.rate_mbps, result.rate_ci95_mbps), ".1f"))
        effective = Estimate(result.effective_rate_mbps, result.effective_rate_ci95_mbps)
        lines.append(" & ".join([*cells, _number(effective, ".1f"), str(result.feedback_bits)]))
    columns = "l" * (len(keys) + 1) + "r" * (len(header) - len(keys) - 1)
    return "\n".join(
        (
            r"% It needs \usepackage{booktabs}. Means, with 95% intervals over episodes.",
            rf"\begin{{tabular}}{{{columns}}}",
            r"\toprule",
            " & ".join(header) + r" \\",
            r"\midrule",
            *(line + r" \\" for line in lines),
            r"\bottomrule",
            r"\end{tabular}",
            "",
        )
    )
