"""Training a learned scheme for each task, on episodes that no run meets."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from irs_link.arrays import Array
from irs_link.errors import InputError, IrsemuError
from irs_link.scenario.settings import Scenario
from irs_link.storage import read_tensors, write_tensors
from irsemu.inputs.user_code import UserCode
from irsemu.runs.job import OnProgress
from irsemu.runs.schemes import SchemeFactory
from irsemu.runs.variants import variant_of
from irsemu.runs.weights import as_arrays
from irsemu.scoring.tasks import Task
from irsemu.studies.tasks import TrainTask, digest_of
from irsemu.training.request import TRAINING_SEED, Request

WEIGHTS_VERSION = 1


def built_in_training(learned_as: str, task: Task) -> TrainTask:
    """Return the training of a built-in scheme, or raise Unfit."""
    scenario, recipe, sizes = task.scenario(), None, {"episodes": task.fit_episodes}
    if learned_as.endswith("dpic"):
        # SDPIC is the first agent of MDPIC's training.
        learned_as, recipe, sizes = "mdpic", "minute", {}
    elif learned_as == "static":
        # Its fit then has a codebook for every M.
        scenario = scenario.with_size(max(task.sizes))
    options = {"scheme": learned_as, "recipe": recipe, "seed": TRAINING_SEED, **sizes}
    return TrainTask.checked(Request(scenario, learned_as, recipe, sizes, None), options)


@dataclass(frozen=True)
class OwnTraining:
    """A call of a user's `trained_weights`. It answers with the weights, or with why it failed."""

    scheme: object
    code: UserCode | None
    code_sha256: str
    scenario: Scenario

    def path(self, folder: Path) -> Path:
        # A file's digest is the same for all its classes.
        key = digest_of(
            str(variant_of(self.scheme).scheme), self.code_sha256, self.scenario.wire_json()
        )
        return folder / "weights" / f"{key}.safetensors"

    def users_objects(self) -> list[object]:
        return [self.scheme]

    def perform(self, progress: OnProgress | None = None) -> dict[str, Array] | str:
        try:
            return as_arrays(SchemeFactory(self.scheme, self.code).trained_weights(self.scenario))
        except IrsemuError as error:
            return str(error)


def save_weights(path: Path, weights: dict[str, Array]) -> None:
    """Write each array as bytes, since safetensors has no complex numbers and no scalars."""
    path.parent.mkdir(parents=True, exist_ok=True)
    forms = {name: [array.dtype.str, array.shape] for name, array in weights.items()}
    data = {
        f"w.{name}": np.frombuffer(array.tobytes(), np.uint8) for name, array in weights.items()
    }
    write_tensors(path, "weights", WEIGHTS_VERSION, {"forms": forms}, data)


def load_weights(path: Path) -> dict[str, Array]:
    record, data = read_tensors(path, "weights", WEIGHTS_VERSION)
    try:
        forms = record["forms"].items()
        return {name: data[f"w.{name}"].view(kind).reshape(shape) for name, (kind, shape) in forms}
    except (LookupError, TypeError, ValueError, AttributeError):
        raise InputError(f"{path}: the file is damaged. Delete it to train again") from None
