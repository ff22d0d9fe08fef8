"""What a scheme's `trained_weights` may return."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from irs_link.arrays import Array, as_array
from irs_link.errors import RunError
from irs_link.model import shown


def as_arrays(weights: Any) -> dict[str, Array]:
    """Take a dict of NumPy's arrays or torch's tensors."""
    if not isinstance(weights, Mapping):
        raise RunError(f"trained_weights must return a dict of arrays, not {shown(weights)}")
    arrays = {}
    for name, value in weights.items():
        try:
            array = as_array(value)
        except (TypeError, ValueError):
            array = np.array(None)
        if not isinstance(name, str) or array.dtype.kind not in "biufc":
            raise RunError(f"trained_weights: {shown(name)} must be a name for an array of numbers")
        arrays[name] = array
    return arrays
