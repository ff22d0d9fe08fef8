"""From a session's messages to what the page shows of a block. Only lane 0 is followed."""

from typing import Any

import numpy as np

from channel_node import genie
from channel_node.bounds import BOUNDS
from channel_node.setup import checked_scenario
from channel_node.sources.paths import block_channels
from irs_link.arrays import C128, F64, U16, U32, Array
from irs_link.errors import printable
from irs_link.protocol.codebook import MAX_CODE, RULES, Codebook
from irs_link.protocol.frames import FrameLayout, index_bits
from irs_link.v1 import channel_pb2 as pb
from irs_link.v1 import link_pb2
from irsemu.results.frame_fields import bit_text, named_fields
from irsemu.results.titles import title
from irsemu.runs.model_notes import model_notes
from irsemu.runs.notes import measured_notes
from irsemu.stack.provenance import Twin, are_alike

Shown = dict[str, Any]
# The length of episode that the notes on the model are for.
_NOTED_BLOCKS = 1000
_NOT_BUILT_IN = "the channel is not the built-in one, so the scenario's geometry need not hold"


class Watcher:
    """Keeps a mirror of the codebook as the BS does, and the references on the same episode."""

    def __init__(self, setup: pb.ChannelSetup, ready: pb.ChannelReady) -> None:
        self._setup, self._ready = setup, ready
        self._scenario = checked_scenario(setup)
        self._layout = FrameLayout.of(setup.codebook)

    def start(self, start: link_pb2.Start, pilots: pb.Pilots) -> Shown:
        """Begin an episode, and return what stays the same throughout it."""
        scenario, setup, ready = self._scenario, self._setup, self._ready
        irs, episode = scenario.irs, start.first_episode
        self._lanes, self._pilots = start.lanes, pilots
        self._mirror = Codebook(setup.codebook, episode, 1)
        is_built_in = not (ready.instrument or setup.model) and are_alike(
            Twin(setup, ready).expect(pb.ChannelRequest(start=start)), pilots.received
        )
        self._references = {
            name: BOUNDS[name](
                block_channels(scenario, setup.seed, np.array([episode])),
                scenario,
            )
            for name in (("plate", "genie") if is_built_in else ())
            if name != "genie" or genie.fits_memory(scenario)
        }
        notes = model_notes(scenario, setup.seed, range(episode, episode + 1), _NOTED_BLOCKS)
        if not is_built_in:
            notes = [_NOT_BUILT_IN]
        return {
            "scheme": title(printable(setup.scheme_name, 100)),
            "episode": episode,
            "lanes": start.lanes,
            "seed": setup.seed,
            "rule": next(name for name, rule in RULES.items() if rule == setup.codebook.rule),
            "size": self._layout.size,
            "every_blocks": scenario.feedback.every_blocks,
            "soundings": self._layout.soundings,
            "board": ready.board_name,
            "is_measured": bool(ready.instrument),
            "is_built_in": is_built_in,
            "coherence_us": scenario.channel.coherence_ns / 1000,
            "panels": len(irs.all_panels),
            "surface": {
                name: getattr(irs, name)
                for name in ("columns", "rows", "across", "bands", "states", "c_min_pf", "c_max_pf")
            },
            "notes": measured_notes(ready.instrument, scenario) if ready.instrument else notes,
        }

    def block(self, frames: link_pb2.Frames, finished: pb.Finished) -> Shown:
        """Return a block, and move on to the next. A held one keeps the last sounding's parts."""
        outcome, objective = finished.outcome, self._scenario.objective
        is_held = outcome.block % self._scenario.feedback.every_blocks != 0
        if not is_held:
            self._sounding, self._drift_pf = self._sounded(frames, finished)
        self._pilots = finished.next
        return self._sounding | {
            "block": outcome.block,
            "held": is_held,
            "sounded_us": outcome.sounded_ns / 1000,
            "delivered_us": outcome.delivered_ns / 1000,
            "overhead_us": self._first(outcome.overhead_ns, U32).item() / 1000,
            "missed": outcome.missed,
            "rates": {
                "users": self._users_mbps(outcome),
                "block": outcome.block,
                "effective": self._first(outcome.effective_rate_bps, F64).item() / 1e6,
                "drift_pf": self._drift_pf,
                **{
                    name: objective.rate_bps(next(h_eff)).item() / 1e6
                    for name, h_eff in self._references.items()
                },
            },
        }

    def _users_mbps(self, outcome: pb.Outcome) -> list[float]:
        """Return each of several users' effective rates."""
        if (users := self._scenario.ue.count) == 1 or not outcome.user_rates_bps:
            return []
        overhead = self._first(outcome.overhead_ns, U32) / self._scenario.channel.coherence_ns
        share = 0 if outcome.missed else 1 - overhead
        return [*map(float, self._first(outcome.user_rates_bps, F64, users) * share / 1e6)]

    def _sounded(self, frames: link_pb2.Frames, finished: pb.Finished) -> tuple[Shown, float]:
        """Return a block's sounding and frame, and the mirror's drift in pF."""
        scenario, layout, mirror = self._scenario, self._layout, self._mirror
        outcome, objective, irs = finished.outcome, scenario.objective, scenario.irs
        payload = layout.payload(frames, self._lanes)[:1]
        intended = layout.decode(payload, np.array([finished.dropped]))
        sounded = self._first(outcome.codes, U16, layout.size, irs.groups)
        heard = self._first(self._pilots.received, C128, layout.size, *scenario.h_eff_shape)
        pilot_w = scenario.radio.tx_power_w * (scenario.bs.pilot_symbols or 1)
        off_codes = abs(sounded.astype(np.int64) - mirror.codes[0]).mean()
        applied = mirror.applied(intended)[0][0]
        if outcome.applied_codes:
            applied = self._first(outcome.applied_codes, U16, irs.groups)
        shown = {
            "sounded": sounded.tolist(),
            "applied": applied.tolist(),
            "saw_board": bool(outcome.applied_codes),
            "measured_mbps": (objective.rate_bps(heard / pilot_w**0.5) / 1e6).tolist(),
            "frame": self._frame(payload, outcome),
        }
        mirror.advance(intended)
        return shown, off_codes * (irs.c_max_pf - irs.c_min_pf) / MAX_CODE

    def _first(self, data: bytes, dtype: np.dtype[Any], *shape: int) -> Array:
        first: Array = np.frombuffer(data, dtype).reshape(self._lanes, *shape)[0]
        return first

    def _frame(self, payload: Array, outcome: pb.Outcome) -> Shown:
        layout, sent = self._layout, payload.tobytes()
        chosen, directions, levels = layout.fields(payload)
        return {
            "chosen": chosen.item(),
            "sent": bit_text(sent)[: layout.bits],
            "arrived": bit_text(outcome.arrived[: len(sent)] or sent)[: layout.bits],
            "lost": any(outcome.lost[:1]),
            "fields": named_fields(
                *(layout.bits, layout.size, chosen.item(), directions[0].tolist()),
                index_bits(layout.directions or 1),
                None if levels is None else levels[0].tolist(),
                layout.level_bits,
            ),
        }
