"""Blocks from the three real nodes, on a slowed wall clock. This process is the base station."""

from collections.abc import Callable, Generator, Mapping
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from bs_node.station import BaseStation
from channel_node.bounds import BOUNDS
from irs_link.errors import LOSSES, InputError, ProtocolError, Refusal, RunError, Unfit
from irs_link.protocol.endpoint import ForwardingChannel
from irs_link.scenario.settings import Scenario
from irs_link.v1 import channel_pb2 as pb
from irsemu.inputs.scenario import BUILT_IN, load_scenario
from irsemu.live.show import OnEvent, Settings
from irsemu.live.watcher import Shown, Watcher
from irsemu.results.titles import title
from irsemu.runs.built_in import NAMES, built_in_name
from irsemu.runs.notes import scheme_notes
from irsemu.runs.options import Options
from irsemu.runs.schemes import BuiltScheme, SchemeFactory, measuring
from irsemu.stack.nodes import Nodes, RunningNodes

_OWN_SCENARIO = "yours"


class _Overheard(ForwardingChannel):
    """A session with the channel that remembers its last request and response."""

    def exchange(
        self, request: pb.ChannelRequest, send: Callable[[], pb.ChannelResponse]
    ) -> pb.ChannelResponse:
        self.request, self.response = request, send()
        return self.response


class Running:
    """The nodes, and what a viewer may run on them. `first` is what the command asked for.

    `options` and `policy` go with that `scheme` alone.
    """

    def __init__(
        self,
        nodes: Nodes,
        scenario: Scenario,
        scheme: str | None,
        options: Options,
        policy: Path | None,
        seed: int,
        block_s: float,
    ) -> None:
        scheme = built_in_name(scheme) or scheme or _default_scheme(scenario)
        if scheme in BOUNDS:
            raise InputError(f"{scheme} has no link to show. The page draws it beside any scheme")
        self._nodes, self._seed, self._block_s = nodes, seed, block_s
        self._factories = {title(name): SchemeFactory(name) for name in NAMES if name not in BOUNDS}
        is_own = scheme not in NAMES or options or policy
        name = f"{title(scheme)} (yours)" if is_own else title(scheme)
        self._factories[name], self._given = SchemeFactory(scheme), {name: (policy, options)}
        scenarios = {built_in: load_scenario(built_in) for built_in in BUILT_IN}
        chosen = next((n for n, s in scenarios.items() if _is_alike(s, scenario)), _OWN_SCENARIO)
        self._scenarios: Mapping[str, Scenario] = scenarios | {chosen: scenario}
        self.schemes, self.scenarios = list(self._factories), list(self._scenarios)
        self.first = Settings(
            scheme=name,
            scenario=chosen,
            size=scenario.codebook.size,
            every_blocks=scenario.feedback.every_blocks,
            bit_error_rate=scenario.feedback.bit_error_rate,
        )
        self._stack = ExitStack()
        self._up: tuple[int, RunningNodes] | None = None

    def settings_of(self, scenario: str) -> dict[str, Any]:
        chosen = self._scenarios[scenario]
        link = chosen.feedback.model_dump(include={"every_blocks", "bit_error_rate"})
        return link | {"size": chosen.codebook.size}

    def check(self) -> None:
        """Raise InputError if what the command asked for cannot be made."""
        self._link(self._built(self.first).scheme.scenario.irs.states)

    def close(self) -> None:
        self._up = None
        self._stack.close()

    def _built(self, settings: Settings) -> BuiltScheme:
        changes = {
            "codebook.size": settings.size,
            "feedback.every_blocks": settings.every_blocks,
            "feedback.bit_error_rate": settings.bit_error_rate,
        }
        scenario = load_scenario(self._scenarios[settings.scenario], changes)
        policy, options = self._given.get(settings.scheme, (None, {}))
        return self._factories[settings.scheme].build(scenario, policy, options)

    def _link(self, states: int) -> RunningNodes:
        """Return the nodes. A simulated FPGA is built for its cell, so a new one restarts them."""
        if self._up is None or self._up[0] != states:
            self.close()
            running = self._nodes.opened(None).running(states, self._block_s)
            self._up = states, self._stack.enter_context(running)
        return self._up[1]

    def blocks(self, settings: Settings, tell: OnEvent) -> Generator[Shown, None, None]:
        built = self._built(settings)
        try:
            built.check(self._seed)
        except Unfit as error:
            raise ProtocolError(Refusal.OVERHEAD, str(error)) from None
        try:
            yield from self._episode(built, settings.episode, tell)
        except ProtocolError as error:
            if error.refusal in LOSSES:
                self.close()
            raise

    def _episode(
        self, built: BuiltScheme, episode: int, tell: OnEvent
    ) -> Generator[Shown, None, None]:
        scenario = built.scheme.scenario
        scale = 1000 * self._block_s / scenario.channel.coherence_ms
        with closing(_Overheard(self._link(scenario.irs.states)())) as heard:
            with built.running(RunError), measuring(built.name):
                station = BaseStation(heard, built.scheme, self._seed, 1, scale, watched=True)
                watcher = Watcher(heard.request.setup, station.ready)
                station.start(episode, 1)
                link = watcher.start(heard.request.start, heard.response.started)
                tell(link | {"notes": scheme_notes(built) + link["notes"]})
            while True:
                with built.running(RunError):
                    station.send(station.decide())
                yield watcher.block(heard.request.frames, heard.response.finished)


def _default_scheme(scenario: Scenario) -> str:
    """MDPIC has the frame that shows most, but needs a policy for the surface."""
    try:
        return SchemeFactory("mdpic").build(scenario).name
    except Unfit:
        return "ra"


def _is_alike(one: Scenario, other: Scenario) -> bool:
    """Say whether two scenarios differ in no more than the page's own controls."""
    controls = {"codebook.size": 0, "feedback.every_blocks": 0, "feedback.bit_error_rate": 0}
    return one.flat() | controls == other.flat() | controls
