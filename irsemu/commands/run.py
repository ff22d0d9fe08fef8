"""`irsemu run` and `irsemu compare`."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Option

from channel_node.bounds import BOUNDS
from irs_link.errors import InputError, IrsemuError
from irs_link.model import shown
from irs_link.stopping import saying_what_was_kept
from irsemu import reports
from irsemu.commands import common as c
from irsemu.comparisons import comparing
from irsemu.comparisons.folder import TRAINED_FOLDERS
from irsemu.inputs.scenario import parse_overrides
from irsemu.results.folders import BEST_FILE
from irsemu.results.result import Result
from irsemu.results.stats import Estimate
from irsemu.results.titles import titles, with_size
from irsemu.runs import running
from irsemu.runs.built_in import NAMES, built_in_name
from irsemu.runs.plan import Clock
from irsemu.stack.nodes import table_of
from irsemu.stack.options import NodeOptions

# The results have the others.
_MOST_USERS = 6


def run(
    scenario: c.ScenarioFile = None,
    scheme: Annotated[
        str | None, Option(help=f"{', '.join(NAMES)}, or your own file.py:Class. Default: ra.")
    ] = None,
    options: c.SchemeOptions = None,
    codebook: c.CodebookFile = None,
    size: Annotated[
        int | None, Option("-M", "--size", help="Codewords. Default: the scenario's, 4.")
    ] = None,
    episodes: c.Episodes = None,
    blocks: c.Blocks = None,
    seed: c.Seed = None,
    lanes: Annotated[
        int | None, Option(help="Most episodes side by side. Default: 250, or 1 on a wall clock.")
    ] = None,
    settings: c.Settings = None,
    policy: Annotated[
        Path | None, Option(help="A policy file or a training's folder. Default: the shipped one.")
    ] = None,
    clock: Annotated[
        Clock | None, Option(help="Count time, or really wait. Default: virtual.")
    ] = None,
    time_scale: Annotated[
        str | None,
        Option(metavar="N|auto", help="Slow the wall clock down N times, or as far as is needed."),
    ] = None,
    trace: c.Trace = None,
    nodes: NodeOptions = c.NODES,
    out: c.Out = None,
    overwrite: c.Overwrite = False,
    resume: c.Resume = False,
    report: c.Report = True,
    json: c.Json = False,
    _: None = c.TRACEBACK,
) -> None:
    """Run one scheme. This process is the base station.

    For example: irsemu run off-specular --scheme track-write -M 2
    """
    running.check_resume(resume, out, overwrite)
    resolved = c.scenario_source(scenario, settings)
    scheme = built_in_name(scheme) or scheme
    label = scheme or ("codebook" if codebook or table_of(nodes["instrument"]) else "ra")
    address = c.with_default_channel(nodes)["channel"]
    if scheme in BOUNDS and address and not (nodes["channel"] or nodes["channel_model"]):
        c.stderr.print(f"irsemu: note: {scheme} is of the built-in channel, whatever {address} has")
    with c.result_folder(out, label) as folder, c.Bars("blocks") as bars:
        result = running.run(
            resolved,
            scheme=scheme,
            options=parse_overrides(options or [], "--option"),
            codebook=codebook,
            size=size,
            episodes=episodes,
            blocks=blocks,
            seed=seed,
            lanes=lanes,
            policy=policy,
            clock=clock,
            time_scale=_time_scale(time_scale),
            trace=trace,
            out=folder,
            overwrite=overwrite,
            resume=resume,
            progress=bars.task(label),
            **(nodes if scheme in BOUNDS else c.with_default_channel(nodes)),
        )
    _conclude([result], result.summary() if json else None, folder, report)


def _time_scale(text: str | None) -> float | Literal["auto"] | None:
    if text is None:
        return None
    try:
        return "auto" if text.casefold() == "auto" else float(text)
    except ValueError:
        raise InputError(f"--time-scale should be a number or auto, not {shown(text)}") from None


def compare(
    scenario: c.ScenarioFile = None,
    schemes: Annotated[
        list[str] | None,
        Option(
            "--scheme",
            help="Repeat for each, as in ra or coarse=track-write(bits=1). Default: all built in.",
        ),
    ] = None,
    sizes: Annotated[
        list[int] | None,
        Option("-M", "--size", help="Repeat for each. Default: 2, 4, the scenario's."),
    ] = None,
    every_blocks: Annotated[
        list[int] | None,
        Option(
            "-N",
            "--every-blocks",
            help="Sound only every Nth block. Repeat for each. Default: 1; also 5 and 30 if slow.",
        ),
    ] = None,
    episodes: c.Episodes = None,
    blocks: c.Blocks = None,
    seed: c.Seed = None,
    settings: c.Settings = None,
    options: c.SchemeOptions = None,
    codebook: c.CodebookFile = None,
    policies: Annotated[
        list[Path] | None,
        Option("--policy", help="For the schemes of its kind. Repeat for each kind."),
    ] = None,
    train: Annotated[
        bool, Option("--train", help="Train DPIC for about a minute if no policy fits.")
    ] = False,
    nodes: NodeOptions = c.NODES,
    out: c.Out = None,
    overwrite: c.Overwrite = False,
    resume: c.Resume = False,
    report: c.Report = True,
    json: c.Json = False,
    _: None = c.TRACEBACK,
) -> None:
    """Run several schemes on the same episodes, and print one table of those that can run.

    For example: irsemu compare rough --scheme ra --scheme static -M 2 -M 4
    """
    running.check_resume(resume, out, overwrite)
    with c.result_folder(out, "compare") as folder, c.Bars("blocks") as bars:
        bar = cache(lambda name: bars.task(name, "episodes" if name in TRAINED_FOLDERS else None))
        comparison = comparing.compare(
            {"scenario": scenario} | parse_overrides(settings or []),
            schemes=schemes,
            sizes=sizes,
            every_blocks=every_blocks,
            options=parse_overrides(options or [], "--option"),
            codebook=codebook,
            episodes=episodes,
            blocks=blocks,
            seed=seed,
            policies=policies or (),
            train=train,
            out=folder,
            overwrite=overwrite,
            resume=resume,
            progress=lambda name, done, total: bar(name)(done, total),
            **c.with_default_channel(nodes),
        )
    skipped: dict[str, dict[str, None]] = {}
    for skip in comparison.skipped:
        name = f"{skip.scheme} at M = {skip.size}" if skip.size else skip.scheme
        skipped.setdefault(skip.reason, {})[name] = None
    for reason, runs in skipped.items():
        c.stderr.print(f"irsemu: skipped {', '.join(runs)}: {reason}")
    _conclude(comparison.results, comparison.summary() if json else None, folder, report)


def _conclude(
    results: Sequence[Result], json: dict[str, Any] | None, folder: Path, report: bool
) -> None:
    if json:
        c.print_json(json)
    else:
        _print_results(results, folder)
    if not report:
        return
    # The results are whole without a report, so one that cannot be written is no failure.
    try:
        with saying_what_was_kept(lambda: f"Kept the results, without the report, in {folder}."):
            page = reports.report(folder)
    except IrsemuError as error:
        c.stderr.print(f"irsemu: no report was written: {error}")
    else:
        (c.stderr if json else c.stdout).print(f"Report: {page}")


def _print_results(results: Sequence[Result], folder: Path) -> None:
    first, names = results[0], titles(result.scheme for result in results)
    holds = any(result.every_blocks > 1 for result in results)
    c.print_table(
        (
            "scheme",
            "M",
            *(["N"] if holds else []),
            "rate (Mbit/s)",
            "effective (Mbit/s)",
            "frame (bits)",
            "T_p (µs)",
        ),
        (
            (
                names[r.scheme],
                r.codebook_size or "",
                *([r.every_blocks if r.codebook_size else ""] if holds else []),
                f"{Estimate(r.rate_mbps, r.rate_ci95_mbps):.2f}",
                f"{Estimate(r.effective_rate_mbps, r.effective_rate_ci95_mbps):.2f}",
                r.feedback_bits,
                f"{r.overhead_us:.1f}",
            )
            for r in results
        ),
        f"Means and 95% intervals over {first.episodes} episodes of {first.blocks_per_episode} "
        f"blocks, seed {first.seed}.",
    )
    if holds and len(names) < len(results):
        _print_ranking(results)
    if first.by_user:
        _print_users(results)
    for r in results:
        if r.drifted_blocks:
            c.stdout.print(
                f"{with_size(names[r.scheme], r.codebook_size, r.every_blocks)}: the mirror was "
                f"off the codebook in {r.drifted_blocks} of {r.blocks} blocks, "
                f"by {r.drift_pf:.3g} pF on average."
            )
    if first.instrument:
        _print_readings(results)
    if first.clock == "wall":
        c.stdout.print(f"Missed {first.missed_blocks} of {first.blocks} blocks.")
        for label, key in (("Lateness", "lateness_us"), ("BS computing time", "compute_us")):
            spread = ", ".join(f"{name} {value:g}" for name, value in first.timing[key].items())
            c.stdout.print(f"{label} (µs): {spread}")
    c.stdout.print(f"Results: {folder}")


def _best_of_each(results: Sequence[Result]) -> dict[str, Result]:
    """Return each scheme's best run, the best first."""
    best: dict[str, Result] = {}
    for result in sorted(results, key=lambda result: -result.effective_rate_mbps):
        best.setdefault(result.scheme, result)
    return best


def _print_ranking(results: Sequence[Result]) -> None:
    names = titles(best := _best_of_each(results))
    c.print_table(
        ("scheme", "effective (Mbit/s)"),
        (
            (
                with_size(names[r.scheme], r.codebook_size, r.every_blocks),
                f"{Estimate(r.effective_rate_mbps, r.effective_rate_ci95_mbps):.2f}",
            )
            for r in best.values()
        ),
        "Each scheme at its best M and N, as picked on these episodes.",
    )


def _print_users(results: Sequence[Result]) -> None:
    names, rows = titles(best := _best_of_each(results)), []
    for r in best.values():
        rates = r.episode_user_effective_rate_mbps.mean(axis=0)[:_MOST_USERS]
        weakest = Estimate(r.weakest_user_mbps or 0, r.weakest_user_ci95_mbps)
        name = with_size(names[r.scheme], r.codebook_size, r.every_blocks)
        rows.append(
            (
                name,
                *(f"{round(rate, 6):#.3g}" for rate in rates),
                f"{weakest:.2f}",
                f"{r.fairness:.2f}",
            )
        )
    rest = " episodes.csv has the other users." if len(r.by_user["rate_mbps"]) > len(rates) else ""
    c.print_table(
        ("scheme", *(f"user {user}" for user in range(len(rates))), "weakest", "fairness"),
        rows,
        "The rates above are weighted sums. These are the users' own effective rates, that of each "
        f"episode's weakest, and Jain's index.{rest}",
    )


def _print_readings(results: Sequence[Result]) -> None:
    measured = [(result.instrument, result) for result in results if result.instrument]
    has_phase = measured[0][0]["reads"] == "gain"
    key, unit = ("best_gain_db", "dB") if has_phase else ("best_power_dbm", "dBm")
    instrument, result = max(measured, key=lambda pair: pair[0][key])
    told = [f"Measured by {instrument['name']}."]
    if (rest_mbps := instrument["rest_rate_mbps"]) is not None:
        told.append(f"With every group at rest, the rate was {rest_mbps:.2f} Mbit/s.")
    # A result of version 0.2.0 has only the fields above.
    if (noise_db := instrument.get("noise_db")) is not None:
        told.append(f"A reading's noise was {noise_db:.2f} dB.")
    c.stdout.print(*told)
    best = f"The best pattern had {instrument[key]:.2f} {unit}"
    if count := instrument.get("best_rereadings"):
        best += f", as the mean of {count} new readings"
    path = Path(result.folder or "", BEST_FILE)
    c.stdout.print(f"{best}: {path}" if path.exists() else f"{best}.")
