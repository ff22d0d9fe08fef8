"""Notes on a user's own channel: how it was read, where it runs out, and what was fitted to it."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from bs_node.policy import Policy
from channel_node.sources.own import OwnChannel, first_training_episode
from channel_node.sources.stored import amplitude_of
from irs_link.errors import printable
from irs_link.scenario.settings import Scenario
from irsemu.runs.model_notes import model_notes, surface_notes
from irsemu.runs.plan import Plan
from irsemu.runs.schemes import BuiltScheme

_PLAUSIBLE_SNR_DB = -40, 50
_BY_GEOMETRY = ("beams", "hierarchical", "sparse")


def channel_notes(
    own: OwnChannel | None, scenario: Scenario, seed: int, episodes: range, blocks: int
) -> list[str]:
    """Return `model_notes`, or what takes their place with a file."""
    if own is None or not own.is_file:
        return model_notes(scenario, seed, episodes, blocks)
    notes = [*(printable(note, 2000) for note in own.about.notes), *surface_notes(scenario)]
    notes += _implausible(own, scenario)
    return [*notes, *_running_out(own, episodes, blocks)]


def _implausible(own: OwnChannel, scenario: Scenario) -> Iterator[str]:
    snr = own.about.mean_gain * amplitude_of(own.about.scale, scenario) ** 2
    snr_db = 10 * math.log10(snr * scenario.radio.snr_per_gain + 1e-300)
    if not (own.about.is_built_in or _PLAUSIBLE_SNR_DB[0] < snr_db < _PLAUSIBLE_SNR_DB[1]):
        yield (
            f"under random phases the SNR at an antenna is {snr_db:.0f} dB, which is implausible. "
            "Check radio.tx_power_dbm and the noise, and whether the file needs :scale="
        )


def _running_out(own: OwnChannel, episodes: range, blocks: int) -> Iterator[str]:
    held_episodes, held_blocks = own.about.episodes, own.about.blocks
    if episodes.start:
        first = own.unfitted_episodes
        yield (
            f"the training and its validation have the file's episodes {first} to "
            f"{held_episodes - 1}, " + (f"which leaves {first} for runs" if first else "as runs do")
        )
    elif len(episodes) > held_episodes:
        yield (
            f"the file has {held_episodes} of the {len(episodes)} episodes, so they come round "
            "again, and the intervals hold for these channels alone"
        )
    if held_blocks == 1 < blocks:
        yield "the file has one block for an episode, so its channel stands still throughout"
    elif blocks > held_blocks:
        yield (
            f"the file has {held_blocks} of an episode's {blocks} blocks, so they come round "
            "again, with a jump"
        )


def is_fitted_to(policy: Policy, own: OwnChannel | None) -> bool:
    trained = policy.info.channel_model
    return bool(own and trained and trained.get("sha256") == own.about.sha256)


def fitting_notes(own: OwnChannel | None, built: BuiltScheme, plan: Plan) -> Iterator[str]:
    """Yield where a scheme has seen the channels that it is scored on, or is for others."""
    is_built_in = own is None or own.about.is_built_in
    if own is not None and own.is_file and not is_built_in and built.built_in in _BY_GEOMETRY:
        yield f"{built.name} goes by the scenario's geometry, which the file's atoms need not have"
    if (policy := built.policy) is None:
        return
    trained = policy.info.channel_model or {}
    if not is_fitted_to(policy, own) and (trained or not is_built_in):
        channel = printable(str(trained.get("name", "the built-in one")), 200)
        yield f"the policy was trained on another channel, {channel}"
    unfitted = _unfitted_episodes(trained, own, plan.seed)
    if unfitted is not None and plan.episodes > unfitted:
        advice = f". --episodes {unfitted} keeps them apart" if unfitted else ""
        yield (
            f"{built.name} is scored on channels that it was fitted to, from episode {unfitted} "
            f"on, so its rate is too high{advice}"
        )


def _unfitted_episodes(trained: Mapping[str, Any], own: OwnChannel | None, seed: int) -> int | None:
    """Return how many of a run's episodes come before a training's, or None if it meets none."""
    first = first_training_episode(int(trained.get("episodes") or 0))
    if own is not None and own.is_file and trained.get("sha256") == own.about.sha256:
        if _axes_of(str(trained.get("reading"))) != _axes_of(own.about.reading):
            return 0
        # It may have been cut into other episodes then.
        return first * int(trained.get("blocks") or 0) // own.about.blocks
    # An export has the very episodes of its seed.
    own_seed = seed if own is None else own.record()["seed"]
    return first if own_seed is not None and trained.get("seed") == own_seed else None


def _axes_of(reading: str) -> list[str]:
    return re.findall(r"\[.*?\]", reading)


def server_notes(channel_model: Mapping[str, Any] | None) -> list[str]:
    """Return a note if someone else's server had a channel of which nothing is known."""
    if channel_model is None or channel_model["sha256"]:
        return []
    return [
        f"the server ({channel_model['name']}) does not have the built-in channel, so there is no "
        "plate or genie for it, and the notes on the model need not hold"
    ]
