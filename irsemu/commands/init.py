"""`irsemu init`."""

import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

import tomli_w
from typer import Argument

from irs_link.errors import InputError
from irs_link.model import Model
from irs_link.scenario.settings import Scenario
from irsemu.commands import common as c

_TEMPLATES = Path(__file__).with_name("templates")
# Each kind's file, and the command that tries it.
_KINDS = {
    "scenario": ("my_scenario.toml", "irsemu compare {}"),
    "study": ("my_study.toml", "irsemu sweep {}"),
    "scheme": ("my_scheme.py", "irsemu compare --scheme {}:MyScheme --scheme ra --scheme plate"),
    "driver": ("my_driver.py", "irsemu conform irs --target {}:MyDriver"),
}
_UNSET = {
    "radio.noise_dbm_hz": -150.0,
    "bs.assumed_cell": "ideal",
    "irs.group_rows": 2,
    "irs.cell": "cell.csv",
    "dac.bias": "bias.csv",
    "ue.positions_m": [[100.0, 0.0]],
    "ue.weights": [1.0],
    **{f"channel.{link}_gain_db": -30.0 for link in ("ue_bs", "ue_irs", "irs_bs")},
    "channel.site": "site.csv",
}


def init(
    kind: Annotated[
        Literal["scenario", "study", "scheme", "driver"], Argument(help="What to write.")
    ],
    file: Annotated[Path | None, Argument(help="A new file. Default: my_KIND.toml or .py.")] = None,
) -> None:
    """Write a commented file to start from.

    For example: irsemu init scheme
    """
    name, command = _KINDS[kind]
    path, suffix = file or Path(name), Path(name).suffix
    if path.suffix != suffix:
        raise InputError(f"{path}: a {kind}'s file must end in {suffix}")
    command = command.format(shlex.quote(str(path)))
    text = "".join(_scenario()) if kind == "scenario" else (_TEMPLATES / name).read_text("utf-8")
    try:
        with path.open("x", encoding="utf-8") as new:
            new.write(text.replace(name, path.name))
    except FileExistsError:
        raise InputError(f"{path} exists, so it will not be replaced. Name another file") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    c.stdout.print(f"Wrote {path}. Try it with: {command}")


def _scenario() -> Iterator[str]:
    """Yield the lines of a file with every key commented out, at its default."""
    yield "# A scenario for irsemu. As it stands it is the paper's link: every key is at its\n"
    yield "# default, or with an example if it has none. Uncomment those that you change.\n"
    yield "version = 1\n"
    for name, section in Scenario():
        if isinstance(section, Model):
            yield f"\n[{name}]\n"
            for key, value in section:
                shown: Any = _UNSET[f"{name}.{key}"] if value is None else value
                is_list = isinstance(shown, tuple | list)
                line = f"{key} = {list(shown)}" if is_list else tomli_w.dumps({key: shown}).strip()
                yield f"# {line:32} # {type(section).model_fields[key].description}\n"
