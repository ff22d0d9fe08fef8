"""Several schemes on the same episodes, through one set of nodes."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, suppress
from functools import partial
from itertools import product

from bs_node.policy import Untrained
from bs_node.schemes.base import Scheme
from bs_node.schemes.rvq import Rvq
from bs_node.station import BaseStation
from channel_node.bounds import BOUNDS
from channel_node.sources.own import OwnChannel
from irs_link.errors import InputError, ProtocolError, Unfit
from irsemu.comparisons import policies
from irsemu.comparisons.folder import DPIC_FOLDER, FIT_FOLDER, ComparisonFolder, run_name
from irsemu.comparisons.record import Request, Skip
from irsemu.results.result import Result
from irsemu.runs.job import Job, OnProgress, check_own
from irsemu.runs.notes import Announcer
from irsemu.runs.options import Options
from irsemu.runs.plan import OF_EACH_RUN
from irsemu.runs.schemes import BuiltScheme, SchemeFactory, check_taken
from irsemu.stack.nodes import UNFIT, Nodes, RunningNodes
from irsemu.training import dpic
from irsemu.training.fit import on_the_spot

# Is told a run's name, and the blocks done and in all.
OnRunProgress = Callable[[str, int, int], None]


class Batch:
    """Every scheme that can run, at each M and N.

    Making one checks all that can be checked without the folder, the nodes and a fit.
    """

    def __init__(
        self,
        request: Request,
        factories: Sequence[SchemeFactory],
        options: Options,
        own: OwnChannel | None,
    ) -> None:
        self._request, self._options, self._own = request, options, own
        if own is not None:
            own.check(request.scenario)
        self.results: list[Result] = []
        self.skipped: list[Skip] = []
        self._jobs: dict[str, Job] = {}
        check_taken(factories, options)
        self._policies = policies.given_policies(request.policies, factories)
        lacking = [f for f in factories if f.policy_kind and not (f.policy or f in self._policies)]
        self._unfitted = [factory for factory in lacking if factory.policy_kind != "dpic"]
        if self._unfitted and not (own or policies.needs_fit(request)):
            self._unfitted = []
        self._untrained = [f for f in lacking if f.policy_kind == "dpic" and request.train]
        if self._untrained and not (own or policies.needs_training(request)):
            self._untrained = []
        waiting = self._unfitted + self._untrained
        self._ready = [b for m in factories if m not in waiting for b in self._builds(m)]

    @property
    def has_training(self) -> bool:
        return bool(self._untrained)

    def run(
        self, nodes: Nodes, folder: ComparisonFolder, keeps: bool, progress: OnRunProgress
    ) -> None:
        """Unless it `keeps` the runs, only a fit goes to `folder`."""
        self._folder, self._keeps = folder, keeps
        self._add_jobs(self._ready)
        announce, order = Announcer(), self._request.schemes
        if self._untrained:
            self._train(nodes, partial(progress, DPIC_FOLDER))
        with nodes.running(self._request.scenario.irs.states) as link:
            announce(note for job in self._jobs.values() for note in job.notes(link.instrument))
            if self._unfitted and not link.instrument:
                self._fit(link, partial(progress, FIT_FOLDER))
            self._add_jobs([built for factory in self._unfitted for built in self._builds(factory)])
            for name, job in sorted(self._jobs.items(), key=lambda j: order.index(j[1].built.name)):
                if result := self._execute(job, link, partial(progress, name)):
                    self.results.append(result)
                    announce(result.notes)
        if not self.results:
            first = self.skipped[0]
            raise InputError(f"nothing could run. {first.scheme}: {first.reason}")
        if keeps:
            folder.conclude(self.results, self.skipped)

    def kept(self) -> str:
        """Say what has been saved."""
        return "\n".join(job.kept for job in self._jobs.values() if job.kept)

    def _fit(self, link: RunningNodes, progress: OnProgress) -> None:
        """Without a quick fit, the shipped one runs with a note, or is refused and skipped."""
        folder = self._folder
        scenario = self._request.scenario.with_size(policies.size_to_fit(self._request.sizes))
        with suppress(Unfit):
            place = folder.part(FIT_FOLDER)
            fitted = on_the_spot(scenario, place, link, progress, folder.overwrite, folder.resume)
            self._policies |= dict.fromkeys(self._unfitted, fitted)

    def _train(self, nodes: Nodes, progress: OnProgress) -> None:
        folder, scenario = self._folder, self._request.scenario.with_holding(1)
        try:
            place = folder.part(DPIC_FOLDER)
            policy = dpic.on_the_spot(
                scenario, place, nodes, progress, folder.overwrite, folder.resume
            )
        except Unfit as error:
            for factory in self._untrained:
                self._skip(Skip(factory.name, 0, f"it cannot be trained here: {error}"))
        else:
            self._policies |= dict.fromkeys(self._untrained, policy)
            self._add_jobs(
                [built for factory in self._untrained for built in self._builds(factory)]
            )

    def _execute(self, job: Job, link: RunningNodes, progress: OnProgress) -> Result | None:
        try:
            if job.built.is_reference and not job.finished:
                self._check_modelled(link)
            return job.execute(link, progress)
        except Unfit as error:
            reason = str(error)
        except ProtocolError as error:
            if error.refusal not in UNFIT:
                raise
            reason = str(error) if job.built.every_blocks == 1 else f"with holding, {error}"
        self._skip(Skip(job.built.name, job.built.size, reason))
        return None

    def _check_modelled(self, link: RunningNodes) -> None:
        """Raise Unfit unless the references would be of the very channel that the link has."""
        why = "it is worked out from the channel's model, and"
        if link.instrument:
            raise Unfit(f"{why} this channel is measured")
        if link.is_built_in is None and link.own is None:
            with closing(link()) as session:
                scheme = Rvq(self._request.scenario.with_size(1))
                station = BaseStation(session, scheme, self._request.plan.seed, 1)
                station.start(0, 1)
                station.send(station.decide())
        if link.is_built_in is False:
            raise Unfit(f"{why} the server has a channel of its own")

    def _skip(self, skip: Skip) -> None:
        """Record a reason once, at however many N it applies."""
        plain = skip._replace(reason=skip.reason.removeprefix("with holding, "))
        if skip not in self.skipped and plain not in self.skipped:
            self.skipped.append(skip)

    def _add_jobs(self, builds: Sequence[BuiltScheme]) -> None:
        folder, plan = self._folder, self._request.plan
        for built in builds:
            name = run_name(built.name, built.size, built.every_blocks, self._request.schemes)
            part = folder.part(name) if self._keeps else None
            self._jobs[name] = Job(
                built, plan, part, folder.overwrite, folder.resume, own=self._own
            )

    def _builds(self, factory: SchemeFactory) -> Iterator[BuiltScheme]:
        """Yield a scheme at each M and N, but at one M if it sets its own."""
        request, made = self._request, set()
        if factory.instance is not None:
            yield self._as_it_is(factory, factory.instance)
            return
        for size, every_blocks in product(request.sizes_of(factory.name), request.every_blocks):
            try:
                scenario = request.scenario.with_size(size).with_holding(every_blocks)
                if factory in self._unfitted:
                    advice = ". To run it all the same, give it a fit as --policy"
                    policies.check_quick(factory, scenario, advice)
                built = factory.build(
                    scenario, self._policies.get(factory), factory.own(self._options)
                )
                built.check(request.plan.seed)
                check_own(built, self._own)
            except Untrained as error:
                advice = policies.how_to_train(request, factory, size, self._own)
                self._skip(Skip(factory.name, size, f"{error.cause}. {advice}"))
            except Unfit as error:
                self._skip(Skip(factory.name, 0 if factory.name in BOUNDS else size, str(error)))
            else:
                if (built.size, built.every_blocks) not in made:
                    made.add((built.size, built.every_blocks))
                    yield built

    def _as_it_is(self, factory: SchemeFactory, instance: Scheme) -> BuiltScheme:
        own, common = (s.flat() | OF_EACH_RUN for s in (instance.scenario, self._request.scenario))
        if differing := [key for key in common if own[key] != common[key]]:
            raise InputError(
                f"{factory.name} was made for a scenario with another {differing[0]} than the "
                "comparison's. Make it for that one, or give its class"
            )
        return factory.build(instance.scenario)
