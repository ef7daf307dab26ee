"""Read a store, which follows version 2 of the Zarr storage specification.

A Zarr library takes a missing chunk for one full of NaN. Here that is damage, and an error.
"""

from __future__ import annotations

import contextlib
import itertools
import json
import math
import os
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

from rdcore._base import machine
from rdcore._base.public import HoldsPrivateParts
from rdcore.errors import ModelError, StoreError

FORMAT = 2  # the newest that this release reads
INDEX = ".zmetadata"  # every other metadata file in one; replacing it is what commits a change


def checked_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or "://" in str(path) or not str(path).strip():
        raise ModelError(f"A store is the path of a folder, such as 'run.zarr', not {path!r:.60}.")
    return Path(path).expanduser().resolve()


def _identity(path: Path) -> tuple[int, int]:
    """The inode and time of the root group's file, which change only if the store is replaced."""
    status = (path / ".zgroup").stat()
    return status.st_ino, status.st_mtime_ns


class Reader:
    """A store as it was at its latest commit. Attribute names are in users' pickles."""

    def __init__(self, path: Any) -> None:
        self.path = checked_path(path)
        if not self.path.exists():
            raise StoreError(f"There is no store at {self.path}. Check the path.")
        if not (self.path / "rdcore").is_dir() and not (self.path / INDEX).is_file():
            raise StoreError(f"{self.path} is not a store that rdcore wrote.")
        with self.watching_for_damage(INDEX):
            self.metadata: dict[str, Any] = json.loads((self.path / INDEX).read_bytes())["metadata"]
            about = self.metadata.get(".zattrs", {})
            if "rdcore_format" not in about:
                raise StoreError(f"{self.path} is not a store that rdcore wrote. Try xarray.")
            if about["rdcore_format"] > FORMAT:
                raise StoreError(
                    f"{self.path} has format {about['rdcore_format']}, from rdcore "
                    f"{about.get('rdcore_version')}, and this rdcore reads up to format {FORMAT}. "
                    "Upgrade rdcore."
                )
            self.record: dict[str, Any] = self.metadata["rdcore/.zattrs"]
            self._identity = _identity(self.path)

    @contextlib.contextmanager
    def watching_for_damage(self, part: str) -> Iterator[None]:
        """Turn any error in reading `part` of the store into a StoreError."""
        try:
            yield
        except StoreError:
            raise
        except PermissionError as error:
            raise StoreError(f"{self.path} cannot be read: {error}.") from None
        except (OSError, ValueError, LookupError, TypeError, AttributeError, zlib.error) as error:
            raise StoreError(
                f"The store {self.path} is damaged, in {part} ({type(error).__name__}: {error}). "
                "Restore it from a copy, with its hidden files, or run it again."
            ) from None

    def chunk(self, name: str, index: tuple[int, ...]) -> NDArray[Any]:
        """Read one chunk of an array. `index` counts chunks along each axis."""
        key = f"{name}/{'.'.join(map(str, index or (0,)))}"
        about = self.metadata[f"{name}/.zarray"]
        with self.watching_for_damage(key):
            if _identity(self.path) != self._identity:
                raise StoreError(
                    f"{self.path} has been replaced since it was loaded. Load it again."
                )
            data = zlib.decompress((self.path / key).read_bytes())  # which has a checksum
            return np.frombuffer(data, about["dtype"]).reshape(about["chunks"])

    def array(self, name: str) -> StoredArray:
        return StoredArray(self, name)

    def unpack(self, tree: Any) -> Any:
        """The inverse of `Writer.pack`, with arrays that are read when they are used."""
        if isinstance(tree, dict):
            if tree.keys() == {"$array"}:
                return self.array(tree["$array"])
            return {key: self.unpack(value) for key, value in tree.items()}
        return list(map(self.unpack, tree)) if isinstance(tree, list) else tree


class _Part(NamedTuple):
    """The wanted indices along one axis that lie in one chunk."""

    chunk: int
    rows: NDArray[np.intp]  # their positions in the chunk
    target: slice  # their positions in the result


def _split_by_chunk(indices: NDArray[np.intp], chunk_size: int) -> list[_Part]:
    chunks, firsts = np.unique(indices // chunk_size, return_index=True)
    bounds = itertools.pairwise([*firsts, len(indices)])
    return [
        _Part(int(chunk), indices[first:end] % chunk_size, slice(first, end))
        for chunk, (first, end) in zip(chunks, bounds, strict=True)
    ]


class StoredArray(NDArrayOperatorsMixin, HoldsPrivateParts):
    """An array on disk. Indexing reads only the chunks that it needs; all else reads the whole."""

    _private_parts: ClassVar[Mapping[str, type]] = {"_reader": Reader}

    def __init__(self, reader: Reader, name: str, present: NDArray[np.bool_] | None = None) -> None:
        """`present` says which chunks exist, along the leading axes; the others are blank."""
        about = reader.metadata[f"{name}/.zarray"]
        self._reader = reader
        self._name = name
        self._present = present
        self._chunks: list[int] = about["chunks"]
        self.shape: tuple[int, ...] = tuple(about["shape"])
        self.dtype = np.dtype(about["dtype"])
        self.ndim = len(self.shape)
        self.size = math.prod(self.shape)
        self._latest: tuple[Any, Any] = (None, None)  # the last chunk read, after its index

    def _chunk(self, index: tuple[int, ...]) -> NDArray[Any]:
        if self._present is not None and not self._present[index[: self._present.ndim]]:
            return blank(self._chunks, self.dtype)
        latest = self._latest  # read once, since another thread may replace it
        if latest[0] != index:
            latest = (index, self._reader.chunk(self._name, index))
            self._latest = latest
        return np.asarray(latest[1])

    def _read(self, wanted: list[NDArray[np.intp]]) -> NDArray[Any]:
        """Read the block with the `wanted` indices along each axis, which must be increasing."""
        needed = float(self.dtype.itemsize) * math.prod(map(len, wanted))
        machine.require_memory(needed, "Reading all this", "Index it, as in sol['u'][-1].")
        result = np.empty(list(map(len, wanted)), self.dtype)
        parts_by_axis = map(_split_by_chunk, wanted, self._chunks)
        for parts in itertools.product(*parts_by_axis):
            block = self._chunk(tuple(part.chunk for part in parts))
            for axis, part in enumerate(parts):
                if len(part.rows) != block.shape[axis]:
                    block = block.take(part.rows, axis)
            result[tuple(part.target for part in parts)] = block
        return result

    def __getitem__(self, key: Any) -> Any:
        # Read the smallest block that holds the selection, and rewrite the key to index that block.
        keys = list(key) if isinstance(key, tuple) else [key]
        wanted = [np.arange(n) for n in self.shape]
        for axis, each in enumerate(keys[: self.ndim]):
            if isinstance(each, slice):
                picked = wanted[axis][each]
                wanted[axis] = np.sort(picked)
                keys[axis] = slice(None, None, np.sign(each.step or 1))
            elif each is None or each is ... or isinstance(each, bool) or np.ndim(each) > 1:
                break  # from here on keys do not match axes one to one, so those are read whole
            else:
                picked = wanted[axis][each]
                wanted[axis] = np.unique(picked)
                keys[axis] = np.searchsorted(wanted[axis], picked)
        return self._read(wanted)[tuple(keys)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self[...], dtype)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(each, StoredArray) for each in options.get("out", ())):
            raise TypeError("A stored array is read-only. Copy it first, with np.array(...).")
        arrays = (np.asarray(each) if isinstance(each, StoredArray) else each for each in inputs)
        return getattr(ufunc, method)(*arrays, **options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(np.asarray(self), name)

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        return (self[i] for i in range(len(self)))

    def __repr__(self) -> str:
        return f"<{self._name} in {self._reader.path.name}: shape {self.shape}, read when indexed>"


def blank(shape: Any, dtype: np.dtype[Any]) -> NDArray[Any]:
    """An array of missing values: NaN for floats, and otherwise zeros or empty text."""
    return np.full(shape, np.nan, dtype) if dtype.kind == "f" else np.zeros(shape, dtype)
