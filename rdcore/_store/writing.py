"""Write a store in Zarr's format 2, so that it is consistent at every moment.

Chunks are written first, each under another name and then renamed. They count for nothing until
the index, which holds every array's length, is replaced likewise. Zarr's own append lengthens
an array before it writes, and commits each array apart, which is why this does not use it.
"""

from __future__ import annotations

import contextlib
import errno
import json
import math
import os
import secrets
import shutil
import sys
import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdcore._store.reading import INDEX, Reader, blank, checked_path
from rdcore._version import __version__
from rdcore.errors import StoreError

_CHUNK_BYTES = 2**18  # smaller frames share a chunk
_LOCKED_BYTE = 2**20  # on Windows; past the end of the file, so that it can still be read

COMMIT_TIME_FRACTION = 0.05  # of a run's time, at most


def _replace(path: Path, data: bytes, *, must_sync: bool = True) -> None:
    """Replace a file atomically. With `must_sync`, wait until the data are on the disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(".partial")
    try:
        with partial.open("wb") as file:
            file.write(data)
            if must_sync:  # a network disk may report that it is full only now
                file.flush()
                os.fsync(file.fileno())
        partial.replace(path)
    except OSError:
        partial.unlink(missing_ok=True)
        raise


def _lock(path: Path) -> int:
    """Lock a store against other writers, and return the file descriptor that holds the lock.

    The system releases the lock when its process ends, however that happens.
    """
    handle = os.open(path / ".zgroup", os.O_RDWR)
    try:
        if sys.platform == "win32":
            import msvcrt

            os.lseek(handle, _LOCKED_BYTE, os.SEEK_SET)
            msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):  # else the file system has no locks
            os.close(handle)
            raise StoreError(
                f"{path} is being written by another run. Wait for that run, or stop it."
            ) from None
    return handle


def _require_replaceable(path: Path, overwrite: bool) -> None:
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return
    if not (path / "rdcore" / ".zgroup").is_file():
        raise StoreError(f"{path} exists and is not a store of rdcore's. Choose another path.")
    if not overwrite:
        raise StoreError(
            f"{path} holds a store already. Open it with rd.load, finish it with rd.resume, or "
            "pass overwrite=True."
        )
    with contextlib.suppress(FileNotFoundError):
        os.close(_lock(path))


def _hidden_sibling(path: Path) -> Path:
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}")


def rows_per_chunk(shape: Sequence[int], itemsize: int = 8) -> int:
    return max(1, _CHUNK_BYTES // max(1, itemsize * math.prod(shape)))


def chunk_shape(shape: Sequence[int]) -> list[int]:
    """The chunks for an array of known shape, which is split along its first axis only."""
    if not shape:
        return []
    return [min(rows_per_chunk(shape[1:]), shape[0]), *shape[1:]]


class Writer:
    """Writes a store's arrays and metadata. Readers see a change only after `commit`."""

    def __init__(self, path: Path, metadata: dict[str, Any]) -> None:
        self.path = path
        self.metadata = metadata
        self._changed: set[str] = set()
        self._to_delete: list[str] = []
        self._handle: int | None = None

    @classmethod
    def create(cls, path: Any, overwrite: bool, fill: Callable[[Writer], None]) -> Writer:
        """Create and lock a store. It appears, and an old one goes, only once `fill` is done."""
        path = checked_path(path)
        draft = _hidden_sibling(path)
        old = _hidden_sibling(path)
        writer = cls(draft, {})
        try:
            with writer.reporting(path):
                _require_replaceable(path, overwrite)
                writer.describe("", rdcore_version=__version__)
                writer.describe("rdcore")
                fill(writer)
                writer.commit()
                _require_replaceable(path, overwrite)
                if path.exists():
                    path.rename(old)
                writer.path = draft.rename(path)
                writer._handle = _lock(path)
        finally:
            if old.exists() and not path.exists():
                old.rename(path)
            for leftover in (draft, old):
                shutil.rmtree(leftover, ignore_errors=True)
        return writer

    @classmethod
    def reopen(cls, path: Path) -> tuple[Writer, Reader]:
        """Lock an existing store, and return a writer and a reader of its latest commit."""
        writer = cls(path, {})
        with writer.reporting():
            writer._handle = _lock(path)
        try:
            reader = Reader(path)  # only now can nothing else change it
        except BaseException:
            writer.close()
            raise
        writer.metadata = json.loads(json.dumps(reader.metadata))
        writer._changed = set(writer.metadata) - {".zgroup"}  # a kill may have left them ahead
        return writer, reader

    def close(self) -> None:
        if self._handle is not None:
            os.close(self._handle)
            self._handle = None

    @contextlib.contextmanager
    def reporting(self, path: Path | None = None) -> Iterator[None]:
        """Turn an error of the file system into a StoreError."""
        try:
            yield
        except StoreError:
            raise
        except OSError as error:
            raise StoreError(
                f"{path or self.path} cannot be written: {error.strerror or error}. What it held "
                "before is intact. Free some space, or choose another path."
            ) from error

    def _set(self, key: str, value: Any) -> None:
        if self.metadata.get(key) != value:
            self.metadata[key] = value
            self._changed.add(key)

    def describe(self, group: str, **attributes: Any) -> None:
        """Add attributes to a group, and create it if need be. The root group has no name."""
        prefix = f"{group}/" if group else ""
        self._set(f"{prefix}.zgroup", {"zarr_format": 2})
        self._set(f"{prefix}.zattrs", self.metadata.get(f"{prefix}.zattrs", {}) | attributes)

    def declare(
        self,
        name: str,
        dims: Sequence[str],
        shape: Sequence[int],
        chunks: Sequence[int],
        dtype: Any,
    ) -> None:
        """Write the metadata of an array, and none of its chunks."""
        little_endian = np.dtype(dtype).newbyteorder("<")
        is_float = little_endian.kind == "f"
        about = {
            "shape": list(shape),
            "chunks": [max(n, 1) for n in chunks],
            "dtype": little_endian.str,
            # Doubles hardly compress. At level 0, zlib adds only its checksum.
            "compressor": {"id": "zlib", "level": 0 if is_float else 1},
            "filters": None,
            "fill_value": "NaN" if is_float else None,
            "order": "C",
            "zarr_format": 2,
        }
        self._set(f"{name}/.zarray", about)
        self._set(f"{name}/.zattrs", {"_ARRAY_DIMENSIONS": list(dims)})

    def lengthen(self, name: str, length: int) -> None:
        about = self.metadata[f"{name}/.zarray"]
        self._set(f"{name}/.zarray", about | {"shape": [length, *about["shape"][1:]]})

    def write_chunk(self, name: str, index: Sequence[int], values: NDArray[Any]) -> None:
        """Write one chunk, padded along the first axis if `values` falls short of it.

        `index` counts chunks along the leading axes, and is taken as zero along the rest. Entries
        beyond the array's axes are dropped.
        """
        about = self.metadata[f"{name}/.zarray"]
        block = np.asarray(values, about["dtype"], order="C")
        if block.size < math.prod(about["chunks"]):
            padded = blank(about["chunks"], block.dtype)
            padded[: len(block)] = block
            block = padded
        ndim = max(len(about["chunks"]), 1)  # Zarr names the one chunk of a scalar "0"
        full_index = [*index, *[0] * ndim][:ndim]
        data = zlib.compress(block.reshape(-1).view(np.uint8).data, about["compressor"]["level"])
        with self.reporting():
            _replace(self.path / name / ".".join(map(str, full_index)), data)

    def put(self, name: str, values: Any, dims: Sequence[str] | None = None) -> None:
        """Write a whole array, or anything with a shape whose rows can be sliced."""
        shape = tuple(values.shape)
        dims = dims or [f"{name.replace('/', '_')}_{axis}" for axis in range(len(shape))]
        chunks = chunk_shape(shape)
        self.declare(name, dims, shape, chunks, getattr(values, "dtype", float))
        if not shape:
            self.write_chunk(name, (), values)
        elif all(shape):
            for k, first in enumerate(range(0, shape[0], chunks[0])):
                self.write_chunk(name, [k], np.asarray(values[first : first + chunks[0]]))

    def pack(self, group: str, tree: Any) -> Any:
        """Convert a tree to plain JSON. Its arrays go into a new group, and are named instead."""
        self.describe(group)
        count = 0

        def packed(value: Any) -> Any:
            nonlocal count
            if isinstance(value, np.generic):
                return value.item()
            if hasattr(value, "shape"):
                count += 1
                self.put(f"{group}/{count}", value)
                return {"$array": f"{group}/{count}"}
            if hasattr(value, "items"):
                return {key: packed(each) for key, each in value.items()}
            return list(map(packed, value)) if isinstance(value, list | tuple) else value

        return packed(tree)

    def remove(self, group: str) -> None:
        """Remove a group. Its files are deleted after the next commit."""
        for key in [key for key in self.metadata if key.startswith(f"{group}/")]:
            del self.metadata[key]
            self._changed.discard(key)
        self._to_delete.append(group)

    def commit(self) -> None:
        """Replace the index, which makes all the changes since the last commit visible at once."""
        index = {"zarr_consolidated_format": 1, "metadata": self.metadata}
        with self.reporting():
            for key in sorted(self._changed):  # for readers that ignore the index
                _replace(self.path / key, json.dumps(self.metadata[key]).encode(), must_sync=False)
            _replace(self.path / INDEX, json.dumps(index, indent=1, allow_nan=False).encode())
        self._changed.clear()
        while self._to_delete:
            shutil.rmtree(self.path / self._to_delete.pop(), ignore_errors=True)


class Series:
    """An array that grows along its first axis. Rows that exist already may be written over."""

    def __init__(self, writer: Writer, name: str, position: int = 0) -> None:
        self._writer = writer
        self.name = name
        self.position = position  # of the next row
        self._about = writer.metadata[f"{name}/.zarray"]
        self._size = self._about["chunks"][0]
        self._buffer: NDArray[Any] | None = None  # the chunk at `position`, if it has new rows
        self._is_saved = True

    def _chunk_at(self, number: int) -> NDArray[Any]:
        """A writable copy of a chunk, which is blank if it lies past the stored rows."""
        length = self._writer.metadata[f"{self.name}/.zarray"]["shape"][0]
        if number * self._size < length:
            index = (number,) + (0,) * (len(self._about["chunks"]) - 1)
            return Reader(self._writer.path).chunk(self.name, index).copy()
        return blank(self._about["chunks"], np.dtype(self._about["dtype"]))

    def append(self, rows: Any) -> None:
        done = 0
        while done < len(rows):
            number, offset = divmod(self.position, self._size)
            part = np.asarray(rows[done : done + self._size - offset])
            if len(part) == self._size:
                self._writer.write_chunk(self.name, [number], part)
            else:
                if self._buffer is None:
                    self._buffer = self._chunk_at(number)
                self._buffer[offset : offset + len(part)] = part
                self._is_saved = False
                if offset + len(part) == self._size:
                    self.flush()
                    self._buffer = None
            self.position += len(part)
            done += len(part)

    def flush(self) -> None:
        """Write the partly filled chunk, if it has new rows."""
        if self._buffer is not None and not self._is_saved:
            self._writer.write_chunk(self.name, [self.position // self._size], self._buffer)
            self._is_saved = True


class Throttle:
    """Limits how often a task is done, so that it takes at most a fraction of the time."""

    def __init__(self, fraction: float, least_pause: float = 0) -> None:
        self._fraction = fraction
        self._least_pause = least_pause
        self._next = time.monotonic() + least_pause

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._next

    @contextlib.contextmanager
    def timing(self) -> Iterator[None]:
        """Time the task, and from that set when it is next due."""
        started = time.monotonic()
        yield
        now = time.monotonic()
        self._next = now + max(self._least_pause, (now - started) / self._fraction)
