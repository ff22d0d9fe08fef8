"""What a training is asked to do."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass

from bs_node.policy import PolicyInfo
from bs_node.training.recipe import RECIPES
from channel_node.sources.own import OwnChannel
from irs_link.errors import InputError
from irs_link.model import Model, validate
from irs_link.scenario.settings import Scenario
from irsemu.inputs.scenario import SCENARIO_FILE, ScenarioSource
from irsemu.runs.built_in import LEARNED
from irsemu.runs.plan import Plan

TRAINING_SEED = 1000


@dataclass(frozen=True)
class Request:
    """What was asked for. None, and a size that is missing, mean the default."""

    scenario: ScenarioSource
    scheme: str
    recipe: str | None
    sizes: dict[str, int]
    seed: int | None
    own: OwnChannel | None = None

    def __post_init__(self) -> None:
        if self.scheme not in LEARNED:
            raise InputError(f"--scheme {self.scheme}: only {', '.join(LEARNED)} can be trained")
        if self.recipe is not None and self.recipe not in RECIPES:
            raise InputError(f"--recipe {self.recipe}: the recipes are {', '.join(RECIPES)}")
        if self.seed is not None:
            validate(Plan, {"seed": self.seed}, "")

    @property
    def is_fit(self) -> bool:
        return LEARNED[self.scheme] != "dpic"

    def info(
        self,
        scenario: Scenario,
        settings: Model,
        options: Mapping[str, object],
        implied: Mapping[str, object],
    ) -> PolicyInfo:
        """Describe the training, with a command that repeats it from inside its folder.

        `implied` holds the scenario's keys that the `options` set.
        """
        seed = TRAINING_SEED if self.seed is None else self.seed
        is_default = scenario.flat() == {**Scenario().flat(), **implied}
        words = ["irsemu", "train", *([] if is_default else [SCENARIO_FILE])]
        for name, value in {"scheme": self.scheme, **options, "seed": seed}.items():
            words += [f"--{name}", str(value)]
        if self.own is not None:
            self.own.check(scenario)
            words += ["--channel-model", shlex.quote(self.own.source)]
        return PolicyInfo(
            kind=LEARNED[self.scheme],
            scenario=scenario,
            seed=seed,
            command=" ".join(words),
            settings=settings.model_dump(mode="json"),
            channel_model=self.own.record() if self.own else None,
        )
