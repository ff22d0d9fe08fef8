"""What a comparison was asked, and what came of it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import Field

from irs_link.errors import InputError
from irs_link.model import Model, shown, validate
from irs_link.scenario.settings import Scenario
from irs_link.storage import unstamp
from irsemu.results import folders
from irsemu.results.latex import latex_table
from irsemu.results.result import Result, load_result, rows_of
from irsemu.results.rows import Per, Row, html_table
from irsemu.runs.built_in import built_in_name
from irsemu.runs.plan import Plan

COMPARISON_VERSION = 1
_FEW_CODEWORDS = 16


class Skip(NamedTuple):
    """A scheme that could not run at some M, and why."""

    scheme: str
    size: int
    reason: str


class Request(Model):
    """comparison.json: what a comparison was asked to run, and in the end what it skipped.

    `scenario_words` name the scenario in a command that the user can copy. `own_sizes` has an M
    for each scheme that is of no use with few codewords, and takes their place.
    """

    schemes: list[str]
    # How a scheme is given on the command line, where that is not its name.
    texts: dict[str, str] = Field(default={})
    train: bool = False
    # Whether that took a training, so that the folder dpic/ is the comparison's own.
    has_training: bool = False
    sizes: list[int]
    own_sizes: dict[str, int] = Field(default={})
    every_blocks: list[int] = Field(default=[1])
    options: dict[str, Any]
    option_sha256: dict[str, str] = Field(default={})
    exact_options: dict[str, Any] | None = None
    policies: list[str]
    plan: Plan
    scenario: Scenario
    scenario_words: list[str]
    channel_model: dict[str, Any] | None = None
    skipped: list[dict[str, Any]] = Field(default=[])

    def sizes_of(self, scheme: str) -> list[int]:
        if (own := self.own_sizes.get(scheme)) is None:
            return list(self.sizes)
        return sorted({own, *(size for size in self.sizes if size > _FEW_CODEWORDS)})


def load_request(folder: Path) -> Request | None:
    path = folder / folders.COMPARISON_FILE
    if not path.is_file():
        return None
    record = unstamp(path.read_text("utf-8", "replace"), "comparison", COMPARISON_VERSION, path)
    return validate(Request, record, str(path))


@dataclass(frozen=True)
class Comparison:
    """Runs on the same episodes, so that any two are paired, and what could not run.

    Attributes:
        results: A run for each scheme, M and N.
        skipped: The `scheme`, `size` and `reason` of each that could not run.
        folder: Where the runs were written, if they were.
    """

    results: list[Result]
    skipped: list[Skip] = field(default_factory=list)
    folder: Path | None = None

    def rows(self, per: Per = "run") -> list[Row]:
        """Return the runs' tidy rows, ready for `pandas.DataFrame`.

        Args:
            per: "run" for a row for each run, "episode" for one for each episode, or "block" for
                the mean rate in each block of an episode.

        Returns:
            Dicts with the figures, the scheme's options as "option.NAME", and every scenario key.
        """
        return [row for result in self.results for row in result.rows(per)]

    def best(self, scheme: str) -> Result:
        """Return a scheme's run at its best M and N, as picked on these episodes.

        Args:
            scheme: Its name or label.

        Returns:
            The run. `best("ra").minus(best("plate"))` is a paired difference.
        """
        names = [result.scheme for result in self.results]
        short = {result.scheme for result in self.results if result.name == scheme}
        name = short.pop() if len(short) == 1 else built_in_name(scheme)
        name = scheme if scheme in names else name
        if name not in names:
            raise InputError(
                f"{shown(scheme)} did not run; these did: {', '.join(dict.fromkeys(names))}"
            )
        own = (result for result in self.results if result.scheme == name)
        return max(own, key=lambda result: result.effective_rate_mbps)

    def latex(self, best: bool = True) -> str:
        """Return a table for a paper, which needs LaTeX's package booktabs.

        Args:
            best: Whether to give each scheme at its best M and N, the best first, or every run.

        Returns:
            A `tabular` environment.
        """
        results = self.results
        if best:
            results = [self.best(name) for name in {result.scheme: 0 for result in results}]
            results.sort(key=lambda result: -result.effective_rate_mbps)
        return latex_table([(result, {}) for result in results])

    def summary(self) -> dict[str, Any]:
        """Return the object of `irsemu compare --json`."""
        runs = [result.summary() for result in self.results]
        return {"runs": runs, "skipped": [skip._asdict() for skip in self.skipped]}

    def _repr_html_(self) -> str:
        labels = ["N"] if any(result.every_blocks > 1 for result in self.results) else []
        rows = [row for r in self.results for row in rows_of(r, {"N": r.every_blocks}, "run")]
        remarks = [text for r in self.results for text in (*r.notes, r.error or "")]
        remarks += [f"skipped {s.scheme} at M = {s.size}: {s.reason}" for s in self.skipped]
        return html_table(rows, labels, remarks)


def load_comparison(folder: Path) -> Comparison:
    """Read a folder of runs back, in the order in which they were asked for."""
    results = [load_result(path.parent) for path in sorted(folder.glob(f"*/{folders.RUN_FILE}"))]
    if not results:
        raise InputError(f"{folder} holds no finished run, comparison, training or study")
    if (request := load_request(folder)) is None:
        return Comparison(results, [], folder)
    order = {scheme: number for number, scheme in enumerate(request.schemes)}
    results.sort(key=lambda r: (order.get(r.scheme, len(order)), r.codebook_size, r.every_blocks))
    skipped = [Skip._make(map(skip.get, Skip._fields)) for skip in request.skipped]
    return Comparison(results, skipped, folder)
