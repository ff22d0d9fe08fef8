"""MATLAB's Level 5 format, which `save -v6` and `-v7` write.

SciPy's reader allocates whatever a damaged header asks for, and cannot list a struct's fields
without loading them. Any damage here raises ValueError, struct.error or zlib.error.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from irs_link import limits
from irs_link.arrays import Array
from irsemu.inputs.matrices.variables import MOST_VARIABLES, Variable, Variables

HEAD_BYTES = 128
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_TYPES |= {_UTF8: "u1", 17: "u2", 18: "u4"}
_CELL, _STRUCT, _CHAR, _SPARSE, _SINGLE, _LAST_NUMERIC, _COMPLEX_FLAG = 1, 2, 4, 5, 7, 15, 0x800
_UNREAD = {
    _CELL: "a cell array. Join its matrices first, as with cat(3, H{:})",
    _STRUCT: "an array of structs, or a deep one. Save its fields as arrays of their own",
    _SPARSE: "sparse. Save it with full()",
}
_CHUNK_BYTES, _MOST_HEADER_BYTES, _MOST_DEPTH = 1 << 20, 1 << 20, 4


class _Element:
    """One of a file's top-level elements, read forwards and unpacked on the way."""

    def __init__(self, file: IO[bytes], order: str, offset: int) -> None:
        self._file, self.order, self.offset, self.position = file, order, offset, 0
        file.seek(offset)
        kind, self._left = struct.unpack(f"{order}II", file.read(8))
        self.end, self._unpacker = offset + 8 + self._left, None
        if self.end > file.seek(0, 2):
            raise ValueError("it ends too soon")
        file.seek(offset + 8)
        if kind == _COMPRESSED:
            self._unpacker = zlib.decompressobj()
            kind = self.tag()[0]
        if kind != _MATRIX:
            raise ValueError(f"there is no variable at byte {offset}")

    def read(self, count: int) -> bytes:
        parts, self.position = [], self.position + count
        while count:
            parts.append(part := self._some(count))
            count -= len(part)
        return b"".join(parts)

    def _some(self, most: int) -> bytes:
        if self._unpacker is None:
            part = self._file.read(min(most, self._left))
            self._left -= len(part)
        else:
            part = self._unpacker.decompress(self._unpacker.unconsumed_tail, most)
            while not part and self._left and not self._unpacker.eof:
                packed = self._file.read(min(_CHUNK_BYTES, self._left))
                self._left = self._left - len(packed) if packed else 0
                part = self._unpacker.decompress(packed, most)
        if not part:
            raise ValueError("a variable ends too soon")
        return part

    def skip_to(self, position: int) -> None:
        while self.position < position:
            self.read(min(_CHUNK_BYTES, position - self.position))

    def check_sum(self) -> None:
        """Unpack the rest, at whose end zlib tells of damage."""
        while self._unpacker is not None and not self._unpacker.eof:
            try:
                self.read(_CHUNK_BYTES)
            except ValueError:
                if not self._unpacker.eof:
                    raise

    def tag(self) -> tuple[int, int, int]:
        """Return the next part's type, its length, and where the one after it begins."""
        (word,) = struct.unpack(f"{self.order}I", self.read(4))
        if word >> 16:
            return word & 0xFFFF, word >> 16, self.position + 4
        (length,) = struct.unpack(f"{self.order}I", self.read(4))
        return word, length, self.position + length + -length % 8

    def small_part(self) -> Array:
        kind, length, end = self.tag()
        if length > _MOST_HEADER_BYTES:
            raise ValueError("a variable's header is too long")
        values = np.frombuffer(self.read(length), self.dtype(kind))
        self.skip_to(end)
        return values

    def dtype(self, kind: int) -> np.dtype[Any]:
        if kind not in _TYPES:
            raise ValueError(f"{kind} is no type of data")
        return np.dtype(self.order + _TYPES[kind])


def mat_variables(path: Path) -> Variables:
    """List a file's variables. A struct's fields are named as in data.G."""
    found: Variables = {}
    with path.open("rb") as file:
        order = "<" if file.read(HEAD_BYTES)[-2:] == b"IM" else ">"
        offset, size = HEAD_BYTES, file.seek(0, 2)
        for _ in range(MOST_VARIABLES):
            if offset >= size:
                return found
            element = _Element(file, order, offset)
            found |= _described(path, element, "", 0)
            offset = element.end
    raise ValueError(f"it has over {MOST_VARIABLES} variables")


def _described(
    path: Path, element: _Element, name: str, depth: int
) -> Iterator[tuple[str, Variable | str]]:
    flags = int(element.small_part()[:1].sum())
    if (kind := flags & 0xFF) > _LAST_NUMERIC:
        return
    shape = tuple(map(int, element.small_part()))
    name += element.small_part().tobytes().decode("utf-8", "replace")
    if not 2 <= len(shape) <= 32 or min(shape) < 0:
        raise ValueError(f"{name:.60} has no valid shape")
    if kind == _STRUCT and math.prod(shape) == 1 and depth < _MOST_DEPTH:
        width, names = int(element.small_part()[:1].sum()), element.small_part().tobytes()
        end = element.position
        for start in range(0, len(names), max(width, 1)):
            field = names[start : start + width].partition(b"\0")[0].decode("utf-8", "replace")
            if end > limits.MAX_ARRAY_FILE_BYTES:
                raise ValueError(f"the struct {name:.60} is too large")
            element.skip_to(end)
            _, length, end = element.tag()
            if length:
                yield from _described(path, element, f"{name}.{field}", depth + 1)
    elif kind == _CHAR or kind > _SPARSE:
        code = "c" if flags & _COMPLEX_FLAG else "f"
        dtype = np.dtype(f"{code}{(4 if kind == _SINGLE else 8) * (2 if code == 'c' else 1)}")
        dtype = np.dtype("U1") if kind == _CHAR else dtype
        place = path, element.order, element.offset, element.position
        yield name, Variable(shape, dtype, partial(_load, *place, shape, dtype))
    else:
        yield name, _UNREAD.get(kind, "an object")


def _load(
    path: Path, order: str, offset: int, position: int, shape: tuple[int, ...], dtype: np.dtype[Any]
) -> Array:
    with path.open("rb") as file:
        element = _Element(file, order, offset)
        element.skip_to(position)
        if dtype.kind == "U":
            kind, length, _ = element.tag()
            data = element.read(min(length, 4 * math.prod(shape)))
            codes = np.frombuffer(data, element.dtype(kind)).astype("<u4").tobytes()
            text = data.decode("utf-8", "replace") if kind == _UTF8 else None
            return np.array(codes.decode("utf-32-le", "replace") if text is None else text)
        values = np.empty(math.prod(shape), dtype)
        for part in (values.real, values.imag) if dtype.kind == "c" else (values,):
            kind, length, end = element.tag()
            # Whole numbers may be stored in a narrower type.
            if length != len(part) * (stored := element.dtype(kind)).itemsize:
                raise ValueError("a variable's data is not of its shape")
            for start in range(0, len(part), step := _CHUNK_BYTES // 8):
                chunk = part[start : start + step]
                chunk[:] = np.frombuffer(element.read(len(chunk) * stored.itemsize), stored)
            element.skip_to(end)
        element.check_sum()
    return values.reshape(shape, order="F")
