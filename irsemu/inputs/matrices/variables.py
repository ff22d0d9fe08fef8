"""A variable of a file, which is known by its shape before any of it is loaded."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from irs_link.arrays import Array

MOST_VARIABLES = 10_000


class Variable(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    load: Callable[[], Array]

    @property
    def bytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    @property
    def is_numeric(self) -> bool:
        return self.dtype.kind in "iufc"


# By name. In place of a variable that cannot be read, there is what it is and what to do.
Variables = dict[str, Variable | str]
