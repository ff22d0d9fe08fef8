"""`--codebook`: a user's fixed codebook as a scheme."""

import hashlib
from pathlib import Path
from typing import Any, Literal

import numpy as np

from bs_node.schemes.static import Fixed
from irs_link.errors import InputError
from irs_link.scenario.settings import Scenario
from irsemu.inputs.codebook import codes_of, read_codebook


class GivenCodebook(Fixed):
    """`file` is a table, or in Python a matrix [M, G], and `unit` that of its values."""

    def __init__(
        self,
        scenario: Scenario,
        *,
        file: Any = None,
        unit: Literal["code", "pf", "state", "deg", "rad"] | None = None,
    ) -> None:
        if file is None:
            raise InputError("the scheme codebook needs --codebook FILE, or the option file")
        if isinstance(file, str | Path):
            codes = read_codebook(Path(file), scenario, unit)
        else:
            codes = codes_of(np.asarray(file), scenario, unit, "the codebook")
        super().__init__(scenario, codes)
        self.sha256 = hashlib.sha256(codes.astype("<u2").tobytes()).hexdigest()
