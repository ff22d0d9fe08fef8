"""Means over independent episodes, with their 95% intervals."""

import math
import re
from typing import NamedTuple

import numpy as np

from irs_link.arrays import Floats

_Z = 1.959963984540054
_FEW = (12.7062, 4.3027, 3.1824, 2.7764, 2.5706, 2.4469, 2.3646, 2.3060)


def t95(freedom: int) -> float:
    """Return Student's two-sided 95% point, to 1e-3 (Fisher's series past 8 degrees)."""
    if freedom <= len(_FEW):
        return _FEW[freedom - 1]
    terms = (
        (_Z**3 + _Z) / 4,
        (5 * _Z**5 + 16 * _Z**3 + 3 * _Z) / 96,
        (3 * _Z**7 + 19 * _Z**5 + 17 * _Z**3 - 15 * _Z) / 384,
    )
    return _Z + sum(term / math.pow(freedom, order + 1) for order, term in enumerate(terms))


class Estimate(NamedTuple):
    """A mean, and the half-width of its 95% interval (None for a single sample)."""

    mean: float
    ci95: float | None

    def __str__(self) -> str:
        return format(self)

    def __format__(self, spec: str) -> str:
        """A small mean that is well known gets three decimals or more, whatever the spec's."""
        spec = spec or ".2f"
        fixed, size = re.fullmatch(r"(\+?)\.(\d)f", spec), max(abs(self.mean), self.ci95 or 0)
        if fixed and 1e-5 < size < 1 and (self.ci95 or 0) < 0.02:
            spec = f"{fixed[1]}.{max(int(fixed[2]), 3, 1 - math.floor(math.log10(size)))}f"
        spread = "" if self.ci95 is None else f" ± {self.ci95:{spec.lstrip('+')}}"
        return f"{self.mean:{spec}}{spread}"


def half_width(variance: float, samples: int) -> float | None:
    """Return the half-width for a mean of samples that have this sample variance."""
    return t95(samples - 1) * math.sqrt(max(variance, 0) / samples) if samples > 1 else None


def estimate(samples: Floats) -> Estimate:
    """Estimate the mean of independent samples, [n]."""
    variance = float(np.var(samples, ddof=1)) if len(samples) > 1 else 0.0
    return Estimate(float(samples.mean()), half_width(variance, len(samples)))


def rounded_up(value: float) -> float:
    """Return the least number of two digits that is no less than `value`, or than 0.01."""
    value = max(value, 0.01)
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit) * unit:.2g}")
