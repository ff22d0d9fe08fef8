"""Array types, and packed arrays as they travel in messages."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from irs_link.errors import ProtocolError, Refusal

Array = NDArray[Any]
Bools = NDArray[np.bool_]
Codes = NDArray[np.uint16]
Complexes = NDArray[np.complex128]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

U8 = np.dtype("u1")
U16 = np.dtype("<u2")
U32 = np.dtype("<u4")
F64 = np.dtype("<f8")
C128 = np.dtype("<c16")


def as_array(values: Any) -> Array:
    """Take what a user's code returned, which may be a torch tensor on any device."""
    return np.asarray(values.detach().cpu().numpy() if hasattr(values, "detach") else values)


def pack(values: Array, dtype: np.dtype[Any]) -> bytes:
    """Return the array's row-major, little-endian bytes."""
    return values.astype(dtype, copy=False).tobytes()


def unpack(
    data: bytes, dtype: np.dtype[Any], shape: tuple[int, ...], field: str, refusal: Refusal
) -> Array:
    """View a field as a read-only array, or refuse it if it is not of that size."""
    expected = math.prod(shape) * dtype.itemsize
    if len(data) != expected:
        raise ProtocolError(
            refusal, f"{field} has {len(data)} bytes; {dtype.name} {list(shape)} takes {expected}"
        )
    return np.ndarray(shape, dtype, data)


def power(vectors: Complexes) -> Floats:
    """Return the squared norm over the last axis: [..., n] -> [...]."""
    parts = np.ascontiguousarray(vectors).view(np.float64)
    total: Floats = np.vecdot(parts, parts)
    return total


def phasors(turns: Floats) -> Complexes:
    """Return exp(2πj·turns), from the half angle's tangent, which NumPy may have in vector form."""
    tangent = np.tan(np.pi * turns)
    scale = 2 / (1 + tangent * tangent)
    values = np.empty(turns.shape, np.complex128)
    values.real, values.imag = scale - 1, scale * tangent
    return values


def keep_freed_memory() -> None:
    """Have glibc keep 32 MB of freed memory, which it would return and fault in again each block.

    It keeps twice the largest piece that has been freed. Elsewhere this does nothing.
    """
    np.empty(16 << 20, U8)
