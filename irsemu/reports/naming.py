"""A scenario in a few words."""

from irs_link.scenario.settings import Scenario
from irsemu.inputs.scenario import BUILT_IN, built_in_path, load_scenario
from irsemu.runs.plan import OF_EACH_RUN

_MOST_CHANGES = 3


def scenario_name(scenario: Scenario) -> str:
    """Return the nearest built-in scenario's name, with what differs from it apart from M and N."""
    given = scenario.flat() | OF_EACH_RUN
    changes = {}
    for name in BUILT_IN:
        built_in = load_scenario(built_in_path(name)).flat() | OF_EACH_RUN
        changes[name] = {key: value for key, value in given.items() if value != built_in[key]}
    name = min(changes, key=lambda name: len(changes[name]))
    if len(changes[name]) > _MOST_CHANGES:
        return "a scenario of your own"
    listed = [
        f"{key} = {value}" if isinstance(value, int | float | str) else f"another {key}"
        for key, value in changes[name].items()
    ]
    return f"the scenario {name}" + (f", with {', '.join(listed)}" if listed else "")
