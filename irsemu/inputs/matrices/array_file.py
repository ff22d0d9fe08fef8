"""A .npz or .mat file, of which only the wanted variables are loaded, and nothing is unpickled."""

import hashlib
import re
import struct
import tokenize
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from lzma import LZMAError
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.lib import format as npy

from irs_link import limits
from irs_link.arrays import Array
from irs_link.errors import InputError, printable
from irs_link.model import suggest
from irsemu.inputs.matrices.mat_file import HEAD_BYTES, mat_variables
from irsemu.inputs.matrices.variables import MOST_VARIABLES, Variable, Variables
from irsemu.inputs.used import note_input

_DAMAGE = (ValueError, EOFError, RuntimeError, SyntaxError, TypeError, OverflowError, OSError)
_DAMAGED_PACKING = (struct.error, zlib.error, LZMAError, zipfile.BadZipFile, tokenize.TokenError)
_PICKLED = "pickled, and irsemu never unpickles. Save plain arrays, as in np.savez(file, G=G)"
_PARTS = (("real", "imag"), ("re", "im"), ("Re", "Im"), ("Real", "Imag"), ("_r", "_i"))
# Sums of such values are still finite.
_LARGEST, _CHUNK = 1e30, 1 << 20


class ArrayFile:
    """`variables` also has G where the file has G_real and G_imag."""

    def __init__(self, path: Path) -> None:
        self.path, self._loaded = path, dict[str, Array]()
        if not path.is_file():
            raise InputError(f"--channel-model {path}: there is no such file")
        note_input(path)
        with self._reading(), path.open("rb") as file:
            head, size = file.read(HEAD_BYTES), file.seek(0, 2)
        if size > limits.MAX_ARRAY_FILE_BYTES:
            raise self.error(f"it has over {limits.MAX_ARRAY_FILE_BYTES >> 30} GiB")
        self.is_matlab = not head.startswith(b"PK")
        if self.is_matlab:
            self._check_version(head)
        with self._reading():
            self.variables = mat_variables(path) if self.is_matlab else _npz_variables(path)
        self.variables = dict(_with_parts_joined(self.variables))

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}")

    def stacked(self, axis: int) -> dict[str, Variable]:
        """Return the real arrays that have two entries along an axis, as complex ones."""
        found = {}
        for name, real in self.variables.items():
            if isinstance(real, Variable) and real.dtype.kind == "f" and real.shape[1:]:
                shape, dtype = list(real.shape), np.result_type(real.dtype, np.complex64)
                if shape.pop(axis) == 2:
                    found[name] = Variable(tuple(shape), dtype, partial(_unstacked, real, axis))
        return found

    def _check_version(self, head: bytes) -> None:
        if head[124:] in (b"\0\1IM", b"\1\0MI"):
            return
        if head[124:] in (b"\0\2IM", b"\2\0MI") or head.startswith(b"\x89HDF"):
            kind = "in MATLAB's v7.3 format, which is HDF5"
        elif self.path.suffix.lower() == ".mat":
            kind = "damaged, or in Octave's text format or MATLAB's v4"
        else:
            raise self.error("it is no .npz file. Save it with np.savez(file, G=G, ...)")
        name = self.path.name.replace("'", "''")
        raise self.error(
            f"it is {kind}. In MATLAB or Octave, save it again with: "
            f"data = load('{name}'); save('v7-{name}', '-struct', 'data', '-v7')"
        )

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except MemoryError:
            raise self.error("there is not enough memory to read it") from None
        except PermissionError as error:
            raise self.error(f"cannot read it: {error.strerror}") from None
        except (*_DAMAGE, *_DAMAGED_PACKING) as error:
            raise self.error(f"the file is damaged: {printable(str(error), 200)}") from None

    def variable(self, name: str) -> Variable:
        """Return a variable that holds numbers."""
        found = self.variables.get(name)
        if found is None:
            advice = suggest(name, list(self.variables)) or f". It has {self.listing()}"
            raise self.error(f"it has no variable {printable(name, 60)}{advice}")
        if isinstance(found, str):
            raise self.error(f"{name} is {found}")
        if not found.is_numeric or not found.bytes:
            raise self.error(f"{name} holds no numbers")
        return found

    def listing(self) -> str:
        told = [
            f"{name} ({found})" if isinstance(found, str) else f"{name} {list(found.shape)}"
            for name, found in self.variables.items()
        ]
        return printable(", ".join(told[:12]) + (", …" if told[12:] else "")) or "no variables"

    def check_room(self, names: Iterable[str]) -> None:
        wanted = {name: self.variable(name) for name in names}
        if (size := sum(found.bytes for found in wanted.values())) > limits.MAX_ARRAY_BYTES:
            raise self.error(
                f"{', '.join(wanted)} take {size >> 20} MiB, and the limit is "
                f"{limits.MAX_ARRAY_BYTES >> 20}. Save fewer draws, or in single precision"
            )

    def load(self, names: Iterable[str]) -> dict[str, Array]:
        """Return these variables, if they fit in memory together and are finite."""
        wanted = {name: self.variable(name) for name in names}
        self.check_room(wanted)
        for name in wanted.keys() - self._loaded.keys():
            with self._reading():
                self._loaded[name] = wanted[name].load()
            self._check_finite(name, self._loaded[name])
        return {name: self._loaded[name] for name in wanted}

    def _check_finite(self, name: str, values: Array) -> None:
        order: Literal["F", "C"] = "F" if values.flags.f_contiguous else "C"
        flat = values.ravel(order)
        for start in range(0, flat.size, _CHUNK):
            with np.errstate(all="ignore"):
                is_fine = abs(flat[start : start + _CHUNK]) <= np.float64(_LARGEST)
            if not is_fine.all():
                first = start + int(is_fine.argmin())
                index = np.unravel_index(first, values.shape, order)
                place = ", ".join(str(n + self.is_matlab) for n in index)
                place = f"({place})" if self.is_matlab else f"[{place}]"
                raise self.error(
                    f"{name}{place} is {flat[first]}; all must be finite, and below 10³⁰"
                )

    def scalar(self, name: str) -> object:
        """Return a variable's one number or text, or None if there is no such."""
        found = self.variables.get(name)
        if not isinstance(found, Variable) or not 0 < found.bytes <= limits.MAX_MESSAGE_BYTES:
            return None
        with self._reading():
            value = found.load()
        return value.item() if value.size == 1 else None

    def sha256(self) -> str:
        with self._reading(), self.path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()


def _npz_variables(path: Path) -> Variables:
    found: Variables = {}
    with zipfile.ZipFile(path) as archive:
        if len(members := archive.namelist()) > MOST_VARIABLES:
            raise ValueError(f"it has over {MOST_VARIABLES} variables")
        for name in (name for name in members if name.endswith(".npy")):
            with archive.open(name) as member:
                is_first = npy.read_magic(member) == (1, 0)
                read = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
                shape, _, dtype = read(member)
            if min(shape, default=0) < 0:
                raise ValueError(f"{name:.60} has no valid shape")
            variable = Variable(shape, dtype, partial(_load_member, path, name))
            found[name.removesuffix(".npy")] = _PICKLED if dtype.hasobject else variable
    return found


def _load_member(path: Path, name: str) -> Array:
    with zipfile.ZipFile(path) as archive, archive.open(name) as member:
        return np.asarray(npy.read_array(member, allow_pickle=False))


def _with_parts_joined(variables: Variables) -> Iterator[tuple[str, Variable | str]]:
    yield from variables.items()
    for name, real in variables.items():
        for ending, other in _PARTS:
            stem = name.removesuffix(ending)
            imag, whole = variables.get(stem + other), re.sub(r"[_.]$", "", stem)
            is_pair = stem != name and whole and whole not in variables
            if not (is_pair and isinstance(real, Variable) and isinstance(imag, Variable)):
                continue
            if real.shape == imag.shape and real.dtype.kind == imag.dtype.kind == "f":
                dtype = np.result_type(real.dtype, imag.dtype, np.complex64)
                yield whole, Variable(real.shape, dtype, partial(_joined, real, imag, dtype))


def _unstacked(stacked: Variable, axis: int) -> Array:
    real, imag = np.moveaxis(stacked.load(), axis, 0)
    return np.asarray(real + 1j * imag)


def _joined(real: Variable, imag: Variable, dtype: np.dtype) -> Array:
    values = real.load().astype(dtype)
    values.imag = imag.load()
    return values
