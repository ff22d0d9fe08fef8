"""A fixed codebook of anyone's: a row for each codeword, and a column for each group."""

import logging
from pathlib import Path
from typing import Literal, get_args

import numpy as np

from irs_link.arrays import Array, Codes, Floats
from irs_link.errors import InputError, Unfit
from irs_link.protocol.codebook import MAX_CODE, dac_words
from irs_link.scenario.cell import assumed_cell_of
from irs_link.scenario.settings import Scenario
from irsemu.inputs.codebook_rows import read_rows
from irsemu.inputs.patterns import BitOrder

Unit = Literal["code", "word", "v", "mv", "pf", "state", "output", "hex", "deg", "rad"]
UNITS: tuple[str, ...] = get_args(Unit)


def read_codebook(
    path: Path, scenario: Scenario, unit: str | None, bit_order: BitOrder | None = None
) -> Codes:
    """Return the codes [M, G]. The unit is `unit`, the file's, or the only one that fits."""
    values, stated = read_rows(path, scenario, unit, bit_order or "msb-first")
    if bit_order and stated != "hex":
        raise InputError(f"{path}: it has no patterns in hex or binary, so leave out bit_order")
    if stated == "hex":
        stated, unit = "state", None if unit == "hex" else unit
    if unit and stated and _resolved(unit, scenario) != _resolved(stated, scenario):
        both = " and ".join(sorted(_resolved(name, scenario) for name in (unit, stated)))
        raise InputError(f"{path}: its values cannot be in both {both}")
    return codes_of(values, scenario, unit or stated, str(path))


def codes_of(values: Array, scenario: Scenario, unit: str | None, source: str) -> Codes:
    """Turn a matrix [M, G] in some unit into codes."""
    irs, dac = scenario.irs, scenario.dac
    _check_shape(values, scenario, source)
    values = values.astype(float)
    unit = _resolved(unit or _only_unit(values, scenario, source), scenario)
    _check_unit(values, scenario, unit, source)
    if unit == "pf":
        values = np.clip((values - irs.c_min_pf) / (irs.c_max_pf - irs.c_min_pf), 0, 1) * MAX_CODE
    elif unit == "state":
        values = irs.state_codes[values.astype(int)]
    elif unit in ("deg", "rad"):
        values = _nearest_phase(np.radians(values) if unit == "deg" else values, scenario)
    elif unit in ("v", "mv"):
        words = dac.words_at(values / 1000 if unit == "mv" else values)
        return _codes_of_words(words, scenario, source)
    elif unit == "word":
        return _codes_of_words(values.astype(np.uint16), scenario, source)
    return np.rint(values).astype(np.uint16)


def _check_shape(values: Array, scenario: Scenario, source: str) -> None:
    irs = scenario.irs
    if (
        values.ndim != 2
        or not values.size
        or values.dtype.kind not in "iuf"
        or not np.isfinite(values).all()
    ):
        raise InputError(f"{source}: a codebook is a matrix of finite numbers, [codewords, groups]")
    if values.shape[1] != irs.groups:
        advice = "Give a row for each codeword, and nothing but a value for each group"
        if irs.states and values.shape[1] == 1:
            advice += ". If these are patterns in hex, give --option unit=hex"
        raise Unfit(
            f"{source}: a row has {values.shape[1]} values, but irs.groups is {irs.groups}. "
            + advice
        )


def _resolved(unit: str, scenario: Scenario) -> str:
    """Return the unit itself, or for "output" the one that this scenario's driver gets."""
    return output_unit(scenario) if unit == "output" else unit


def output_unit(scenario: Scenario) -> str:
    """Return the unit of what a driver gets."""
    return "state" if scenario.irs.states else "word" if scenario.dac.bits else "code"


def _fitting(values: Floats, scenario: Scenario) -> dict[str, bool]:
    """Say of each unit whether the values could be in it."""
    irs, dac = scenario.irs, scenario.dac
    low, high = values.min(), values.max()
    are_counts = low >= 0 and not (values % 1).any()
    return {
        "code": are_counts and high <= MAX_CODE,
        "word": are_counts and high < 1 << dac.bits,
        "v": dac.v_min_v <= low and high <= dac.v_max_v,
        "mv": dac.v_min_v <= low / 1000 and high / 1000 <= dac.v_max_v,
        "pf": not irs.states
        and irs.c_min_pf * (1 - 1e-6) <= low
        and high <= irs.c_max_pf * (1 + 1e-6),
        "state": are_counts and high < irs.states,
        "deg": True,
        "rad": True,
    }


def _only_unit(values: Floats, scenario: Scenario, source: str) -> str:
    """Return the unit of values that come with none, or refuse them."""
    fits, span = _fitting(values, scenario), f"from {values.min():g} to {values.max():g}"
    if scenario.dac.bits and fits["word"]:
        raise InputError(
            f"{source}: its values, {span}, are ambiguous: they could be the DAC's words, as a "
            "driver gets them and readings.csv logs them, or 16-bit codes. Put the unit in the "
            "headings, as in word_0, word_1, or give --option unit=word, unit=code or another"
        )
    # Phases and volts are never assumed. Small whole numbers are hardly codes.
    likely = [u for u in ("code", "pf", "state") if fits[u] and (u != "code" or values.max() > 360)]
    if len(likely) != 1:
        raise InputError(
            f"{source}: its values, {span}, could be in more than one unit. Put it in the "
            f"headings, as in deg_0, deg_1, or give --option unit= one of {', '.join(UNITS)}"
        )
    return likely[0]


def _check_unit(values: Floats, scenario: Scenario, unit: str, source: str) -> None:
    irs, dac = scenario.irs, scenario.dac
    if unit == "hex":
        raise InputError(f"{source}: unit=hex is for a file with one pattern for each codeword")
    if unit in ("word", "v", "mv") and not dac.bits:
        raise InputError(f"{source}: values in the unit {unit} need a DAC, so set dac.bits")
    if not _fitting(values, scenario)[unit]:
        allowed = {
            "code": f"whole numbers from 0 to {MAX_CODE}",
            "word": f"whole numbers from 0 to {(1 << dac.bits) - 1}, as dac.bits is {dac.bits}",
            "v": f"from dac.v_min_v = {dac.v_min_v:g} to dac.v_max_v = {dac.v_max_v:g} V",
            "mv": f"from {1000 * dac.v_min_v:g} to {1000 * dac.v_max_v:g} mV, the DAC's range",
            "pf": f"from {irs.c_min_pf:g} to {irs.c_max_pf:g} pF, and not for a state cell",
            "state": f"whole numbers below the cell's {irs.states} states",
        }
        raise InputError(
            f"{source}: its values are from {values.min():g} to {values.max():g}, but must be "
            f"{allowed[unit]}"
        )


def _codes_of_words(words: Codes, scenario: Scenario, source: str) -> Codes:
    """Return the codes that a board turns into these words."""
    knots = scenario.dac_knots()
    by_code = dac_words(np.arange(MAX_CODE + 1, dtype=np.uint16), knots)
    reached, first_codes = np.unique(by_code, return_index=True)
    if words.min() < knots.min() or words.max() > knots.max():
        raise _out_of_range(words, knots, scenario, source)
    places = np.searchsorted((reached[1:] / 2 + reached[:-1] / 2), words)
    if (misses := abs(reached[places].astype(int) - words)).any():
        logging.getLogger("irsemu").warning(
            "warning: %s: the DAC is finer than a board's 16-bit codes, so %d of %d words are "
            "moved, by up to %d",
            *(source, np.count_nonzero(misses), words.size, misses.max()),
        )
    codes: Codes = first_codes[places].astype(np.uint16)
    return codes


def _out_of_range(words: Codes, knots: Codes, scenario: Scenario, source: str) -> InputError:
    irs, wanted_pf = scenario.irs, scenario.dac.capacitances_pf()[words]
    flags = []
    if wanted_pf.min() < irs.c_min_pf:
        flags.append(f"--set irs.c_min_pf={wanted_pf.min():.7g}")
    if wanted_pf.max() > irs.c_max_pf:
        flags.append(f"--set irs.c_max_pf={wanted_pf.max():.7g}")
    advice = f". Widen that range with {' '.join(flags)}" if flags else ""
    return InputError(
        f"{source}: it needs DAC words from {words.min()} to {words.max()}, but a board gives only "
        f"{knots.min()} to {knots.max()}, which span irs.c_min_pf = {irs.c_min_pf:g} to "
        f"irs.c_max_pf = {irs.c_max_pf:g}{advice}"
    )


def _nearest_phase(phases_rad: Floats, scenario: Scenario) -> Floats:
    """Return the codes whose Γ at normal incidence is nearest to each phase."""
    codes = np.arange(8.0, MAX_CODE, 16)
    gamma = assumed_cell_of(scenario).gamma(scenario.irs.capacitance_pf(codes), np.zeros(1))[:, 0]
    order = np.argsort(np.angle(gamma), kind="stable")
    rising = np.angle(gamma)[order]
    rising = np.concatenate(([rising[-1] - 2 * np.pi], rising, [rising[0] + 2 * np.pi]))
    places = np.searchsorted((rising[1:] + rising[:-1]) / 2, np.angle(np.exp(1j * phases_rad)))
    nearest: Floats = codes[order[(places - 1) % len(order)]]
    return nearest
