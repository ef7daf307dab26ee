"""A sweep in a store, in which each member has chunks of its own."""

from __future__ import annotations

import functools
import hashlib
import inspect
import json
from dataclasses import replace
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rdcore._base import data_arrays
from rdcore._run import labels
from rdcore._run.options import Call
from rdcore._store import description
from rdcore._store.reading import Reader, StoredArray, checked_path
from rdcore._store.writing import COMMIT_TIME_FRACTION, Throttle, Writer, chunk_shape
from rdcore._sweep.members import Plan
from rdcore._sweep.result import Layout, Sweep
from rdcore._sweep.table import NOT_RUN, Index, Table, public_index
from rdcore.errors import ModelError, StoreError
from rdcore.solution import Solution

_LONGEST_TEXT = 200  # characters
_BYTES_PER_CHARACTER = 4  # in NumPy's text arrays


def _code_digest(code: CodeType) -> list[Any]:
    """A function's bytecode, names and constants, in a form whose repr is the same every time."""
    constants = []
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            constants.append(_code_digest(constant))
        elif isinstance(constant, frozenset):  # its order differs from process to process
            constants.append(sorted(map(repr, constant)))
        else:
            constants.append(constant)
    return [code.co_code, code.co_names, constants]


def _function_digest(function: Any) -> Any:
    """Identify a function by its code and the numbers and text bound to it.

    A change to another function that it calls is not noticed.
    """
    if isinstance(function, functools.partial):
        bound = [*function.args, *function.keywords.values()]
        inner = _function_digest(function.func)
    elif isinstance(function, FunctionType):
        cells = inspect.getclosurevars(function).nonlocals
        bound = [*(function.__defaults__ or ()), *cells.values()]
        inner = hashlib.sha256(repr(_code_digest(function.__code__)).encode()).hexdigest()
    else:
        return getattr(function, "__qualname__", type(function).__qualname__)
    return [inner, [repr(each) for each in bound if isinstance(each, str | int | float)]]


def _digest(value: Any) -> Any:
    """A tree as JSON, with a hash for each array and each function."""
    if isinstance(value, Solution):
        restart = description.describe_restart(value._restart)
        value = [value.t_final, value.seed, value.final, restart]
    value = description.describe_param(value)
    if callable(value):
        return _function_digest(value)
    if hasattr(value, "items"):
        return {str(key): _digest(each) for key, each in value.items()}
    value, dimensions = data_arrays.in_order(value)
    if dimensions:
        given = [[name, np.asarray(each).tolist()] for name, each in dimensions.items()]
        value = [value, hashlib.sha256(repr(given).encode()).hexdigest()]
    if isinstance(value, list | tuple):
        return list(map(_digest, value))
    if hasattr(value, "shape"):
        array = np.asarray(value, dtype="<f8")
        return hashlib.sha256(array.tobytes()).hexdigest() if array.ndim else float(array)
    return value


def _call_of(plan: Plan) -> Call:
    return Call(plan.model, plan.grid, {}, plan.method, plan.options)


def _identity(plan: Plan) -> dict[str, Any]:
    """What must be the same for two calls to be one sweep."""
    call = description.describe_call(_call_of(plan))
    own = dict(
        initial=plan.initial,
        over=list(plan.lists.items()),
        measure=plan.measure,
        seed=plan.keywords["seed"],
    )
    tree: dict[str, Any] = json.loads(json.dumps(_digest(call | own | {"carry": None})))
    return tree


def _is_occupied(path: Path) -> bool:
    return path.exists() and (path.is_file() or any(path.iterdir()))


class StoredTable(Table):
    """The outcomes on disk. A store of the same sweep is reopened, and its members are kept."""

    def __init__(self, plan: Plan, path: Any, overwrite: bool) -> None:
        super().__init__(plan)
        self._commits = Throttle(COMMIT_TIME_FRACTION)
        self._has_uncommitted = False
        self._path = checked_path(path)
        self._overwrite = overwrite
        self._writer: Writer | None = None
        if not overwrite and _is_occupied(self._path):
            self._reopen(Reader(self._path))

    def require_room(self, count: int, cells: tuple[int, ...] = ()) -> None:
        """Accept any size, since the results are not held in memory."""

    def _reopen(self, reader: Reader) -> None:
        if reader.record.get("kind") != "sweep":
            raise StoreError(
                f"{reader.path} holds a single run. Choose another path, or pass overwrite=True."
            )
        with reader.watching_for_damage("its description"):
            earlier = reader.record["identity"]
            if self.plan.has_drawn_seed:
                self.plan.keywords["seed"] = earlier["seed"]
            now = _identity(self.plan)
            changed = [key for key in now | earlier if earlier.get(key) != now.get(key)]
        if changed:
            raise StoreError(
                f"{reader.path} holds a sweep with another {' and '.join(changed)}. Choose another "
                "path, or pass overwrite=True."
            )
        self._writer, reader = Writer.reopen(reader.path)
        try:
            self.t_final, self.failures = _read_progress(reader)
        except BaseException:
            self._writer.close()
            raise
        self.is_done = ~np.isnan(self.t_final)
        for index in self.failures:
            self.is_done[index] = True
        self.forms = {
            k: (tuple(shape), kind) for k, (shape, kind) in reader.record["forms"].items()
        }

    def allocate(self, arrays: dict[str, NDArray[Any]], finals: dict[str, Any]) -> None:
        """Create the store, with arrays in the form of the first outcome."""
        for name, array in arrays.items():
            if array.dtype.kind not in "fU" or not name.isidentifier():
                raise ModelError(
                    f"The measure's {name!r} cannot be stored. Return a number, text, an array, or "
                    "a dict of those under plain names, such as {'kind': pattern.kind}."
                )
        fill = functools.partial(self._lay_out, arrays=arrays, finals=finals)
        self._writer = Writer.create(self._path, self._overwrite, fill)

    def _lay_out(
        self, writer: Writer, arrays: dict[str, NDArray[Any]], finals: dict[str, Any]
    ) -> None:
        """Declare the arrays of a new store, and describe the sweep."""
        plan = self.plan
        shapes = {name: array.shape for name, array in arrays.items()}
        layout = Layout(plan, shapes, has_frames=plan.measure is None, on_disk=True)
        for name, (dims, values) in layout.coords.items():
            writer.put(name, values, dims)
        one_member = [1] * len(plan.shape)
        for name, array in arrays.items():
            dtype = f"<U{_LONGEST_TEXT}" if array.dtype.kind == "U" else float
            chunks = [*one_member, *chunk_shape(array.shape)]
            shape = [*plan.shape, *array.shape]
            writer.declare(layout.names[name], layout.dims[name], shape, chunks, dtype)
        final_names = {name: f"rdcore/final_{layout.names[name]}" for name in finals}
        for name, array in finals.items():
            dims = [*layout.axes, *layout.space]
            shape = [*plan.shape, *np.shape(array)]
            writer.declare(final_names[name], dims, shape, [*one_member, *np.shape(array)], float)
        about = dict(
            model=description.describe_model(plan.model),
            grid=description.describe_grid(plan.grid),
            over=plan.over,
            t=plan.t,
        )
        if plan.tables:
            about["tables"] = {
                name: list(map(description.describe_param, tables))
                for name, tables in plan.tables.items()
            }
        writer.describe("", **labels.attributes(plan.model, seed=plan.keywords["seed"]))
        writer.describe("", rdcore_format=description.format_of(_call_of(plan)))
        writer.describe(
            "rdcore",
            kind="sweep",
            identity=_identity(plan),
            arrays=layout.names,
            finals=final_names,
            forms={name: [array.shape, array.dtype.kind] for name, array in arrays.items()},
            sweep=writer.pack("rdcore/sweep", about),
        )
        self._write_progress(writer)

    def write(self, index: Index, arrays: dict[str, NDArray[Any]], finals: dict[str, Any]) -> None:
        assert self._writer is not None
        record = self._writer.metadata["rdcore/.zattrs"]
        for name, array in arrays.items():
            if (
                array.dtype.kind == "U"
                and array.dtype.itemsize > _BYTES_PER_CHARACTER * _LONGEST_TEXT
            ):
                raise ModelError(
                    f"A stored text has at most {_LONGEST_TEXT} characters; {name} has more."
                )
            about = self._writer.metadata[f"{record['arrays'][name]}/.zarray"]
            rows = np.atleast_1d(array)
            size = about["chunks"][len(index)] if array.ndim else 1
            for k, first in enumerate(range(0, len(rows) if rows.size else 0, size)):
                part = np.zeros((size, *rows.shape[1:]), rows.dtype)
                part[: len(rows) - first] = rows[first : first + size]
                self._writer.write_chunk(record["arrays"][name], [*index, k], part)
        for name, array in finals.items():
            self._writer.write_chunk(record["finals"][name], index, array)
        self._has_uncommitted = True

    def _write_progress(self, writer: Writer) -> None:
        """Write the end times and the failures. A member is done once its end time is stored.

        The end times are a single chunk, so that they are replaced all at once.
        """
        shape = self.plan.shape
        dims = [f"axis_{k}" for k in range(len(shape))]
        writer.declare("rdcore/t_final", dims, shape, shape, float)
        writer.write_chunk("rdcore/t_final", (), self.t_final)
        final_failures = [
            [list(index), why] for index, why in self.failures.items() if self.is_done[index]
        ]
        writer.describe("rdcore", failures=final_failures)

    def commit_if_due(self, *, is_last: bool = False) -> None:
        """Commit the members that have ended, if a commit is due. The last call always commits."""
        if self._writer is None:
            return
        try:
            if is_last or (self._has_uncommitted and self._commits.is_due):
                with self._commits.timing():
                    self._write_progress(self._writer)
                    self._writer.commit()
                self._has_uncommitted = False
        finally:
            if is_last:
                self._writer.close()

    def result(self) -> Sweep:
        in_memory = super().result()
        if self._writer is None:
            return in_memory
        return replace(read_sweep(Reader(self._path)), failures=in_memory.failures)


def _read_progress(reader: Reader) -> tuple[NDArray[Any], dict[Index, str]]:
    failures = {tuple(index): reason for index, reason in reader.record["failures"]}
    return np.asarray(reader.array("rdcore/t_final")), failures


def read_sweep(reader: Reader) -> Sweep:
    with reader.watching_for_damage("its description"):
        record = reader.unpack(reader.record)
        t_final, failures = _read_progress(reader)
        about = record["sweep"]
        present = ~np.isnan(t_final)

        def arrays(names: dict[str, str]) -> dict[str, Any]:
            """Read the arrays with one value for each member. The others stay on disk."""
            found = {k: StoredArray(reader, name, present) for k, name in names.items()}
            return {k: np.asarray(a) if a.ndim == t_final.ndim else a for k, a in found.items()}

        missing = map(tuple, np.argwhere(~present).tolist())
        return Sweep(
            model=description.read_model(about["model"]),
            grid=description.read_grid(about["grid"]),
            over=description.in_memory(about["over"]),
            t=np.asarray(about["t"]),
            t_final=t_final,
            seed=record["identity"]["seed"],
            failures={public_index(i): failures.get(i, NOT_RUN) for i in missing},
            _arrays=arrays(record["arrays"]),
            _finals=arrays(record["finals"]),
            _rtol=record["identity"]["rtol"],
            _tables={
                name: [description.read_param(description.in_memory(each)) for each in tables]
                for name, tables in about.get("tables", {}).items()
            },
        )
