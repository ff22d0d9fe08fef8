"""What a training is asked to do, with its defaults filled in and checked."""

from dataclasses import dataclass

from bs_node.policy import PolicyInfo
from bs_node.schemes.base import Scheme
from bs_node.station import codebook_setup
from bs_node.training.recipe import RECIPES, Recipe
from irs_link.errors import InputError
from irs_link.model import Model, validate
from irs_link.scenario.settings import Scenario
from irsemu.inputs.scenario import SCENARIO_FILES, ScenarioSource, load_scenario
from irsemu.runs.running import Plan
from irsemu.runs.schemes import LEARNED
from irsemu.training import fitting

TRAINING_SEED = 1000


@dataclass(frozen=True)
class Request:
    """What was asked for. None, and a size that is missing, mean the default."""

    scenario: ScenarioSource
    scheme: str
    recipe: str | None
    sizes: dict[str, int]
    seed: int | None

    def resolve(self, earlier: PolicyInfo | None = None) -> PolicyInfo:
        """Return the training to do, with defaults from `earlier` if there is one."""
        if self.scheme not in LEARNED:
            raise InputError(f"--scheme {self.scheme}: only {', '.join(LEARNED)} can be trained")
        if self.recipe is not None and self.recipe not in RECIPES:
            raise InputError(f"--recipe {self.recipe}: the recipes are {' and '.join(RECIPES)}")
        seed = self.seed if self.seed is not None else earlier.seed if earlier else TRAINING_SEED
        validate(Plan, {"seed": seed}, "")
        kind = LEARNED[self.scheme]
        source = earlier.scenario if earlier and self.scenario is None else self.scenario
        settings: Model
        if kind == "dpic":
            settings = recipe = self._recipe(earlier)
            scenario = load_scenario(source, {"codebook.size": recipe.agents})
            options: dict[str, object] = {"recipe": recipe.name}
            for size in ("agents", "episodes", "blocks", "lanes"):
                if getattr(recipe, size) != getattr(RECIPES[recipe.name], size):
                    options[size] = getattr(recipe, size)
        else:
            scenario, options = load_scenario(source), dict(self.sizes)
            settings = fitting.fit_settings(kind, scenario, self.sizes)
        if kind != "static":
            codebook_setup(Scheme(scenario), seed)
        # A command that repeats the training from inside its folder.
        default = Scenario().flat() | ({"codebook.size": recipe.agents} if kind == "dpic" else {})
        words = ["irsemu", "train", *([] if scenario.flat() == default else [SCENARIO_FILES[0]])]
        for name, value in {"scheme": self.scheme, **options, "seed": seed}.items():
            words += [f"--{name}", str(value)]
        return PolicyInfo(
            kind=kind,
            scenario=scenario,
            seed=seed,
            command=" ".join(words),
            settings=settings.model_dump(mode="json"),
        )

    def _recipe(self, earlier: PolicyInfo | None) -> Recipe:
        base = RECIPES[self.recipe or "quick"].model_dump()
        if earlier and not self.recipe:
            base = earlier.settings
        sizes = ({"agents": 1} if self.scheme == "sdpic" else {}) | self.sizes
        recipe = validate(Recipe, base | sizes, "")
        return recipe.model_copy(update={"lanes": min(recipe.lanes, recipe.episodes)})
