"""Checking a BS's set-up."""

import json
import logging
from collections.abc import Iterator

from irs_link import limits
from irs_link.errors import InputError, ProtocolError, Refusal
from irs_link.model import validate
from irs_link.protocol.codebook import RULES, check_setup
from irs_link.scenario.sections import CodebookSettings
from irs_link.scenario.settings import Scenario
from irs_link.v1 import channel_pb2 as pb
from irs_link.v1.link_pb2 import CodebookSetup


def checked_scenario(setup: pb.ChannelSetup) -> Scenario:
    """Return a set-up's scenario, or refuse the set-up."""
    check_setup(setup.codebook)
    try:
        scenario = validate(Scenario, json.loads(setup.scenario_json), "scenario_json")
    except InputError as error:
        raise ProtocolError(Refusal.SETUP, str(error)) from None
    except (ValueError, RecursionError) as error:
        raise ProtocolError(Refusal.SETUP, f"scenario_json is not JSON: {error}") from None
    for name, sent, stated in _stated_twice(setup.codebook, scenario):
        if sent != stated:
            raise ProtocolError(
                Refusal.SETUP, f"the codebook's {name} is {sent}, but the scenario's is {stated}"
            )
    if not setup.lanes:
        raise ProtocolError(Refusal.SETUP, "lanes is 0; it must be at least 1")
    if setup.lanes > limits.MAX_LANES:
        raise ProtocolError(
            Refusal.LIMIT, f"lanes is {setup.lanes}; the limit is {limits.MAX_LANES}"
        )
    if setup.clock not in (pb.CLOCK_VIRTUAL, pb.CLOCK_WALL):
        raise ProtocolError(Refusal.SETUP, f"{setup.clock} is not a clock")
    if (
        not 1e-6
        <= (setup.time_scale or 1) * scenario.channel.coherence_ms
        <= 1000 * limits.MAX_WALL_BLOCK_S
    ):
        raise ProtocolError(
            Refusal.SETUP, f"time_scale must make a block last up to {limits.MAX_WALL_BLOCK_S} s"
        )
    return scenario


def _stated_twice(codebook: CodebookSetup, scenario: Scenario) -> Iterator[tuple[str, int, int]]:
    """Yield what must agree: its name, its value in the codebook's set-up, and the scenario's.

    The channel itself needs only the first three. The others may be left to the set-up alone.
    """
    settings, feedback = scenario.codebook, scenario.feedback
    yield "size", codebook.size, settings.size
    yield "groups", codebook.groups, scenario.irs.groups
    yield "crc_bits", codebook.crc_bits, feedback.crc_bits
    if "resync_blocks" in feedback.model_fields_set:
        yield "resync_blocks", codebook.resync_blocks, feedback.resync_blocks
    rule = next(name for name, number in RULES.items() if number == codebook.rule)
    if rule == "direction":
        for name in sorted({"directions", "direction_seed"} & settings.model_fields_set):
            yield name, getattr(codebook, name), getattr(settings, name)
    key, step_codes = settings.step(rule)
    differs = abs(codebook.step_codes - step_codes) > 1 and key in settings.model_fields_set
    if rule in ("ra", "direction") and differs:
        if settings.step(rule) != CodebookSettings().step(rule):
            yield f"step_codes (codebook.{key})", codebook.step_codes, step_codes
        else:
            # A BS of version 0.1.0 states the default even where its scheme has a step of its own.
            logging.getLogger("irsemu.sessions").warning(
                "note: the set-up's step_codes of %d takes the place of codebook.%s",
                *(codebook.step_codes, key),
            )
