"""How much a run runs, and on which clock."""

from collections.abc import Mapping
from typing import Literal

from pydantic import Field

from channel_node.sources.own import OwnChannel
from irs_link import limits
from irs_link.model import Model, validate
from irsemu.results.recorder import BUFFER_ROWS
from irsemu.stack.nodes import Nodes

Clock = Literal["virtual", "wall"]

DEFAULT_LANES = 250
MOST_SCALE = 10_000
# Laid over a flat scenario, this hides the keys in which the runs of one comparison differ.
OF_EACH_RUN = {"codebook.size": 0, "feedback.every_blocks": 0}


class Plan(Model):
    episodes: int = Field(500, ge=1, le=limits.FIRST_TRAINING_EPISODE)
    blocks: int = Field(30, ge=1, le=1 << 31)
    seed: int = Field(0, ge=0, lt=1 << 32)
    lanes: int | None = Field(None, ge=1, le=limits.MAX_LANES)
    clock: Clock = "virtual"
    time_scale: float = Field(1.0, ge=0.01, le=MOST_SCALE)

    @property
    def wanted_lanes(self) -> int:
        lanes = self.lanes or (1 if self.clock == "wall" else DEFAULT_LANES)
        return max(1, min(lanes, self.episodes, BUFFER_ROWS // self.blocks))


def counts_of(own: OwnChannel | None, is_fitted: bool) -> dict[str, int]:
    """Return the default episodes and blocks on a file. A fit to it leaves only some for runs."""
    if own is None or not own.is_file:
        return {}
    held, default = own.about, Plan()
    episodes = (is_fitted and own.unfitted_episodes) or held.episodes
    blocks = min(held.blocks, default.blocks) if held.blocks > 1 else default.blocks
    return {"episodes": min(episodes, default.episodes), "blocks": blocks}


def plan_of(
    given: Mapping[str, object], defaults: Mapping[str, object], nodes: Nodes | None
) -> Plan:
    """Return a plan for a run on `nodes`. What is None comes from `defaults`, or is Plan's."""
    chosen = {**defaults, **{key: value for key, value in given.items() if value is not None}}
    plan = validate(Plan, chosen, "")
    # An instrument's episodes are slow, and only repeat each other.
    if "episodes" not in chosen and nodes is not None and nodes.has_instrument():
        return plan.model_copy(update={"episodes": 1})
    return plan
