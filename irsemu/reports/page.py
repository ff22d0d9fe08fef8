"""Writing a report."""

import json
from pathlib import Path
from typing import Any

from channel_node.sources.modelled import air_of
from irs_link.errors import InputError
from irs_link.scenario.cell import cell_of
from irs_link.scenario.settings import Scenario
from irs_link.scenario.tables import Table
from irs_link.stopping import saying_what_was_kept, uninterrupted
from irsemu.reports import block_charts, charts, tables
from irsemu.reports.band import across_band
from irsemu.reports.dataset import Dataset, Point, any_holding, load_dataset
from irsemu.reports.geometry import from_above
from irsemu.reports.premise import premise_map
from irsemu.reports.publishing import Files, filled, publish
from irsemu.reports.ranking import ranking, verdict
from irsemu.reports.score import score_files
from irsemu.reports.users import users_chart, users_table
from irsemu.results import folders, kinds
from irsemu.results.figures import styling
from irsemu.results.frame_fields import bit_text, named_fields
from irsemu.results.holding import hold
from irsemu.results.result import Result
from irsemu.results.rows import csv_text
from irsemu.results.titles import title
from irsemu.scoring.record import load_score

_MOST_BITS = 256
_MOST_USERS = 40


def write_report(folder: Path) -> Path:
    """Write the page and its files, and return the page's path."""
    if not folder.is_dir():
        raise InputError(f"{folder} holds no finished run, training or study")
    with hold(folder) as held:
        is_score = kinds.marked_kind(folder) is kinds.SCORE
        files = score_files(load_score(folder)) if is_score else _files(load_dataset(folder))
        held.check(files)
        with saying_what_was_kept(lambda: f"Kept the whole report in {folder}."), uninterrupted():
            for name, content in files.items():
                held.write(name, content)
            held.remove_report(but=files)
    return folder / folders.PAGE_FILE


def _files(data: Dataset) -> Files:
    files: Files = {}
    if data.points:
        files[folders.TABLE_FILE] = csv_text(tables.all_points(data))
    users = tables.by_site_user(data.points + data.controls) if len(data.settings) == 1 else None
    if users and users.rows:
        files[f"{folders.FIGURES}/users.csv"] = csv_text([users.header, *users.rows])
    runs = [run for point in data.points for run in point.runs]
    # The longest frame that still fits a line or two.
    linked = (point for point in data.points if point.size)
    example = max(linked, key=lambda p: ((n := p.runs[0].feedback_bits) <= 100, n), default=None)
    irs = data.scenario.irs
    detailed = list(charts.detailed(data))
    shown = [publish(chart, files) for chart in charts_of(data)]
    # One setting opens with its ranking, and several with the figures across them.
    opening = shown[:1] if len(data.settings) == 1 and detailed else []
    rankings, rest = shown[len(opening) : len(detailed)], shown[len(detailed) :]
    files[folders.PAGE_FILE] = filled(
        "page.html",
        title=data.title,
        data=data,
        holds=any_holding(data.points),
        settings=[
            (
                name,
                verdict(points) if data.points else "",
                tables.best_table(points),
                tables.full_table(points),
                users_table(points),
            )
            for name, points in data.settings.items()
        ],
        users=users and users._replace(rows=users.rows[:_MOST_USERS]),
        trainings=tables.training_table(data),
        opening=opening,
        charts=rest + rankings,
        example=example and _example(example, data.scenario, files),
        reflection=publish(
            block_charts.reflection(cell_of(data.scenario), irs.cell, (irs.c_min_pf, irs.c_max_pf)),
            files,
        ),
        geometry=None
        if data.benches or data.channel_models
        else publish(from_above(data.scenario), files),
        provenance=_provenance(data, runs),
        scenario=_scenario_table(data.scenario),
    )
    return files


def charts_of(data: Dataset) -> list[charts.Chart]:
    """Return the figures of the results, each with a name of its own. Rankings come first."""
    detailed = list(charts.detailed(data))
    with styling(point.scheme for point in data.points):
        made = [ranking(*setting) for setting in detailed]
        made += [*premise_map(data), *charts.charts(data)]
        made += [chart for setting in detailed for chart in users_chart(*setting)]
    if data.scenario.radio.subbands > 1 and data.has_references:
        seed = data.points[0].runs[0].seed if data.points else 0
        made.append(across_band(data.scenario, seed, air_of(data.stored)))
    names = folders.distinct(chart.name for chart in made)
    return [chart._replace(name=name) for chart, name in zip(made, names, strict=True)]


def _example(point: Point, scenario: Scenario, files: Files) -> dict[str, Any]:
    """Return one block's timeline, and its frame cut into fields."""
    run, coherence_us = point.runs[0], 1000 * (point.coherence_ms or scenario.channel.coherence_ms)
    block = run.example_block
    bits = bit_text(bytes.fromhex(block["frame_hex"]))
    widths = named_fields(
        *(run.feedback_bits, run.codebook_size, block["chosen"]),
        *(block["directions"], block["direction_bits"]),
        *(block.get("levels"), block.get("level_bits", 0)),
    )
    widths += [("padding", len(bits) - run.feedback_bits)]
    is_cut, bits = run.feedback_bits > _MOST_BITS, bits[:_MOST_BITS]
    fields = []
    for label, width in widths:
        if width and bits:
            fields.append((label, bits[:width]))
            bits = bits[width:]
    return {
        "title": f"{title(run.scheme)} at M = {run.codebook_size}",
        "bits": run.feedback_bits,
        "fields": fields,
        "is_cut": is_cut,
        "chart": publish(block_charts.timeline(run, coherence_us), files),
    }


def _provenance(data: Dataset, runs: list[Result]) -> tables.Table:
    versions = [*(run.versions for run in runs), *(t.versions for t in data.trainings.values())]
    policies = [run.policy for run in runs if run.policy]
    facts = {
        "seeds": [str(run.seed) for run in runs],
        "episodes × blocks, each seed": [f"{r.episodes} × {r.blocks_per_episode}" for r in runs],
        "transport and clock": [f"{run.transport}, {run.clock}" for run in runs],
        "board": [run.board for run in runs],
        "policies": [f"{p['command']} (SHA-256 {p['sha256'][:12]}…)" for p in policies],
        "options": [f"{run.scheme}: {json.dumps(run.options):.200}" for run in runs if run.options],
        "users' code": [f"{r.scheme} (SHA-256 {r.code['sha256'][:12]}…)" for r in runs if r.code],
        "channel": [*map(_channel_words, data.channel_models)],
        "networks": [
            f"{run.scheme}.{name} (SHA-256 {digest[:12]}…)"
            for run in runs
            for name, digest in run.weights_sha256.items()
        ],
        "versions": [", ".join(f"{name} {number}" for name, number in v.items()) for v in versions],
    }
    rows = [(name, "; ".join(dict.fromkeys(values))) for name, values in facts.items() if values]
    return tables.Table(("", ""), rows)


def _channel_words(record: dict[str, Any]) -> str:
    digest = f" (SHA-256 {record['sha256']!s:.12}…)" if record.get("sha256") else ""
    return f"{record.get('name')}{record.get('reading') or ''}{digest}"


def _scenario_table(scenario: Scenario) -> tables.Table:
    default = Scenario().flat()
    rows = [
        (
            key,
            f"a table of {len(value.array())} rows" if isinstance(value, Table) else value,
            "" if value == default[key] else default[key],
        )
        for key, value in scenario.flat().items()
        if value is not None
    ]
    return tables.Table(("key", "value", "default, where it differs"), rows)
