"""A user's `ChannelModel` as a channel: loading it, its digest, and checking what it returns."""

import hashlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import Any

import numpy as np

from channel_node.sources.blocks import BlockChannel
from channel_node.sources.own import OwnChannel
from channel_node.sources.user_class import AskedChannel, ChannelModel
from channel_node.view import Channel, episode_of
from irs_link import limits
from irs_link.arrays import Complexes, Floats, Ints
from irs_link.errors import InputError, ProtocolError, Refusal, Unfit
from irs_link.scenario.settings import Scenario
from irs_link.v1 import channel_pb2 as pb
from irsemu.inputs.classes import describe_error, load_class, read_code
from irsemu.inputs.digests import content_sha256

_LANES, _LARGEST_GAIN = 16, 1e9


class ClassChannel(OwnChannel):
    """`source` is the class, or its name as file.py:Class or module:Class."""

    lane_entries = limits.MAX_BLOCK_ENTRIES // _LANES
    extra_reply_s = 600.0

    def __init__(self, source: str | type[ChannelModel]) -> None:
        self.given = source
        self._code = read_code(source) if isinstance(source, str) else None
        self._made: ChannelModel | None = None
        kind = self._kind()
        sha256 = self._code.provenance()["sha256"] if self._code and self._code.sources else None
        # One file may hold several.
        digest = hashlib.sha256(f"{sha256 or content_sha256(kind)} {kind.__name__}".encode())
        name = source if isinstance(source, str) else kind.__name__
        super().__init__(pb.ChannelModelDescription(name=name, sha256=digest.hexdigest()))
        if kind.h_eff is ChannelModel.h_eff:
            raise InputError(f"{name} must define h_eff()")

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_made": None}

    def _kind(self) -> type[ChannelModel]:
        if isinstance(self.given, str):
            assert self._code is not None
            return load_class(self.given, self._code, ChannelModel)
        return self.given

    def check_reference(self, name: str) -> None:
        method = name.replace("-", "_")
        if name == "genie":
            raise Unfit(
                f"the genie needs a channel that is linear in Γ, and {self.about.name} is a class"
            )
        if getattr(self._kind(), method) is getattr(ChannelModel, method):
            raise Unfit(f"{name} needs {self.about.name} to define {method}()")

    def air(self, scenario: Scenario, seed: int, episodes: Ints) -> Iterator[BlockChannel]:
        if (model := self._made) is None or getattr(model, "scenario", None) is not scenario:
            kind = self._kind()
            with self._calling("__init__"):
                self._made = model = kind(scenario)
        lanes = [map(Channel._read_only, episode_of(scenario, seed, e)) for e in episodes.tolist()]
        return (AskedChannel(partial(self._ask, model), own) for own in zip(*lanes, strict=True))

    def _ask(
        self, model: ChannelModel, method: str, channel: Channel, *capacitance_pf: Floats
    ) -> Complexes:
        with self._calling(method):
            h_eff = np.asarray(getattr(model, method)(channel, *map(np.array, capacitance_pf)))
        scenario, batch = channel.scenario, tuple(map(len, capacitance_pf))
        shape = (*batch, *scenario.h_eff_shape)
        shapes = [shape, (*batch, shape[-1])] if scenario.streams == 1 else [shape]
        if h_eff.dtype.kind not in "iufc" or h_eff.shape not in shapes:
            axes = f"{'configurations, ' if batch else ''}users, sub-bands, antennas"
            raise self._fault(
                f"{method}() returned {h_eff.dtype} {list(h_eff.shape)}; it must return complex "
                f"numbers [{axes}], here {list(shape)}"
            )
        if not (abs(h_eff) < _LARGEST_GAIN).all():
            raise self._fault(
                f"{method}() returned gains that are not finite or not below 10⁹, in block "
                f"{channel.block} of episode {channel.episode}"
            )
        return h_eff.reshape(shape).astype(np.complex128)

    @contextmanager
    def _calling(self, method: str) -> Iterator[None]:
        active: AbstractContextManager[None] = self._code.active() if self._code else nullcontext()
        try:
            with active:
                yield
        except (Exception, SystemExit) as error:
            raise self._fault(f"{method}() raised {describe_error(error)}") from error

    def _fault(self, what: str) -> ProtocolError:
        return ProtocolError(Refusal.CHANNEL_MODEL, f"{self.about.name}.{what}")
