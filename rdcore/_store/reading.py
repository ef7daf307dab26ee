"""Read a store, which follows version 2 of the Zarr storage specification.

A Zarr library takes a missing chunk for one full of NaN. Here that is damage, and an error.
"""

from __future__ import annotations

import contextlib
import json
import os
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from rdcore._base.lazy import LazyArray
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


class StoredArray(LazyArray, HoldsPrivateParts):
    """An array on disk. Indexing reads only the chunks that it needs; all else reads the whole."""

    _private_parts: ClassVar[Mapping[str, type]] = {"_reader": Reader}

    def __init__(self, reader: Reader, name: str, present: NDArray[np.bool_] | None = None) -> None:
        """`present` says which chunks exist, along the leading axes; the others are blank."""
        about = reader.metadata[f"{name}/.zarray"]
        self._reader = reader
        self._name = name
        self._present = present
        super().__init__(tuple(about["shape"]), about["chunks"], about["dtype"])
        self._latest: tuple[Any, Any] = (None, None)  # the last chunk read, after its index

    def _chunk(self, index: tuple[int, ...]) -> NDArray[Any]:
        if self._present is not None and not self._present[index[: self._present.ndim]]:
            return blank(self._chunks, self.dtype)
        latest = self._latest  # read once, since another thread may replace it
        if latest[0] != index:
            latest = (index, self._reader.chunk(self._name, index))
            self._latest = latest
        return np.asarray(latest[1])

    def __repr__(self) -> str:
        return f"<{self._name} in {self._reader.path.name}: shape {self.shape}, read when indexed>"


def blank(shape: Any, dtype: np.dtype[Any]) -> NDArray[Any]:
    """An array of missing values: NaN for floats, and otherwise zeros or empty text."""
    return np.full(shape, np.nan, dtype) if dtype.kind == "f" else np.zeros(shape, dtype)
