"""Models, grids and the arguments of a run as trees of numbers, text and arrays. No pickle.

The keys are part of the format on disk. There, "carry" is the restart state, and "origin" inside
it is the initial history.
"""

from __future__ import annotations

import time
from dataclasses import asdict, is_dataclass
from typing import Any

import numpy as np

from rdcore._base.matrices import as_arrays
from rdcore._base.warn import collecting_warnings
from rdcore._language.expr import walk
from rdcore._language.parsed import texts_in
from rdcore._language.release import is_in_first_release
from rdcore._run.options import Call, Options
from rdcore._run.restart import InitialHistory, RestartState
from rdcore.boundary import EDGE, Dirichlet, Neumann, Outflow, Robin
from rdcore.grid import Grid
from rdcore.impulse import Impulse
from rdcore.model import Model, parsed, rebuilt
from rdcore.network import Network
from rdcore.table import Table

Tree = dict[str, Any]

_CONDITIONS = {kind.__name__: kind for kind in (Dirichlet, Neumann, Outflow, Robin)}
_TIMING = ("every", "phase", "at", "when", "terminal")
_OPTIONS = (
    "t0",
    "t_end",
    "is_continued",
    "save_events",
    "dt",
    "rtol",
    "atol",
    "max_dt",
    "until_steady",
    "seed",
)


def in_memory(tree: Any) -> Any:
    """A copy of a tree in which every stored array has been read."""
    if isinstance(tree, dict):
        return {key: in_memory(value) for key, value in tree.items()}
    return np.asarray(tree) if hasattr(tree, "shape") else tree


def _describe_impulse(impulse: Impulse) -> Tree:
    timing = {key: getattr(impulse, key) for key in _TIMING}
    return {"effect": impulse.effect, **timing}


def describe_param(value: Any) -> Any:
    if not isinstance(value, Table):
        return as_arrays(value)
    start = None if value.start is None else str(value.start)
    return dict(at=value.at, values=value.values, kind=value.kind, period=value.period, start=start)


def read_param(tree: Any) -> Any:
    if not isinstance(tree, dict) or "indptr" in tree:  # a model reads a sparse matrix itself
        return tree
    start = tree["start"] and np.datetime64(tree["start"])
    table = object.__new__(Table)
    table.__setstate__(tree | {"start": start, "_dimensions": {}})
    return table


def describe_model(model: Model) -> Tree:
    return dict(
        equations=model.equations,
        params={name: describe_param(value) for name, value in model.params.items()},
        impulses=[_describe_impulse(each) for each in model.impulses],
        noise=model.noise,
    )


def read_model(tree: Tree) -> Model:
    impulses = [Impulse(**each) for each in tree["impulses"]]
    params = {name: read_param(value) for name, value in in_memory(tree["params"]).items()}
    return rebuilt(tree["equations"], params, impulses=impulses, noise=tree["noise"])


def _describe_boundary(given: Any) -> Any:
    if isinstance(given, dict):
        return {key: _describe_boundary(value) for key, value in given.items()}
    return given if isinstance(given, str) else [type(given).__name__, asdict(given)]


def _read_boundary(tree: Any) -> Any:
    if isinstance(tree, dict):
        return {key: _read_boundary(value) for key, value in tree.items()}
    return tree if isinstance(tree, str) else _CONDITIONS[tree[0]](**tree[1])


def _describe_node(label: Any) -> Any:
    """A node's label. Any that is not made of numbers, text and tuples becomes text."""
    if isinstance(label, tuple):
        return list(map(_describe_node, label))
    return label if isinstance(label, int | float | np.integer) else str(label)


def _read_node(tree: Any) -> Any:
    return tuple(map(_read_node, tree)) if isinstance(tree, list) else tree


def _names_edge(boundary: Any) -> bool:
    return isinstance(boundary, dict) and (
        EDGE in boundary or any(map(_names_edge, boundary.values()))
    )


def describe_grid(grid: Grid | None) -> Tree | None:
    if grid is None:
        return None
    if isinstance(grid, Network):
        nodes = None if isinstance(grid.nodes, range) else list(map(_describe_node, grid.nodes))
        return dict(weights=as_arrays(grid.weights), nodes=nodes, positions=grid.positions)
    boundary = _describe_boundary(grid.boundary)
    tree = dict(
        size=grid.size, shape=grid.shape, origin=grid.origin, boundary=boundary, mask=grid.mask
    )
    return tree | {"parts": grid._parts} if grid._parts and _names_edge(boundary) else tree


def read_grid(tree: Tree | None) -> Grid | None:
    if tree is None:
        return None
    if "weights" in tree:
        network = object.__new__(Network)
        network.__setstate__(in_memory(tree) | {"nodes": _read_node(tree["nodes"])})
        return network
    arguments = in_memory(tree) | {"boundary": _read_boundary(tree["boundary"])}
    parts = arguments.pop("parts", None)
    with collecting_warnings():  # which were given when the grid was made
        grid = Grid(**arguments)
    grid._parts = parts and tuple(parts)
    return grid


def describe_restart(restart: RestartState | None) -> Tree | None:
    if restart is None:
        return None
    history = restart.initial_history and vars(restart.initial_history)
    return {"arrays": restart.arrays, "origin": history, "draws": restart.draws}


def read_restart(tree: Tree) -> RestartState:
    history = tree["origin"] and InitialHistory(**tree["origin"])
    return RestartState(tree["arrays"], history, tree["draws"])


def _describe_initial(value: Any) -> Any:
    return value if isinstance(value, str) else np.asarray(value, dtype=float)[()]


def describe_call(call: Call) -> Tree:
    """Everything that is needed to repeat a run."""
    return {
        "model": describe_model(call.model),
        "grid": describe_grid(call.grid),
        "initial": {name: _describe_initial(value) for name, value in call.initial.items()},
        "method": call.method,
        "save_at": call.options.times,
        "carry": describe_restart(call.options.restart),
        **{name: getattr(call.options, name) for name in _OPTIONS},
        **({"accuracy": call.options.accuracy} if call.options.accuracy else {}),
    }


def _has_outflow(boundary: Any) -> bool:
    if isinstance(boundary, dict):
        return any(map(_has_outflow, boundary.values()))
    return isinstance(boundary, Outflow)


def _boundary_values(boundary: Any) -> list[Any]:
    if isinstance(boundary, dict):
        return [value for each in boundary.values() for value in _boundary_values(each)]
    return list(vars(boundary).values()) if is_dataclass(boundary) else []


def _other_texts(call: Call) -> list[str]:
    """Every expression in a call, beside the equations."""
    values = [*call.initial.values(), *_boundary_values(call.grid and call.grid.boundary)]
    texts = [value for value in values if isinstance(value, str)]
    return texts + texts_in(call.model.impulses, call.model.noise)


def _has_new_boundary(model: Model, grid: Grid) -> bool:
    """Whether the edge of the mask is named, or a condition uses the state or a mean."""
    texts = [each for each in _boundary_values(grid.boundary) if isinstance(each, str)]
    values = [parsed(model).system.expression(text, "A boundary condition") for text in texts]
    uses_state = any(e.op in ("var", "mean") for e in walk(values))
    return uses_state or _names_edge(grid.boundary)


def format_of(call: Call) -> int:
    """The oldest format that can hold a run, so that older releases open all that they can."""
    is_in_cells = call.grid is not None or call.method in ("adi", "rkc", "rk3")
    needs_2 = (
        call.options.accuracy is not None
        or call.method in ("imex", "spectral")
        or (call.grid is not None and parsed(call.model).system.is_map)
        or any(isinstance(value, Table) for value in call.model.params.values())
        or isinstance(call.grid, Network)
        or (call.grid is not None and _has_new_boundary(call.model, call.grid))
        or (is_in_cells and any(impulse.when for impulse in call.model.impulses))
        or _has_outflow(call.grid.boundary if call.grid else None)
        or not is_in_first_release(parsed(call.model).system, _other_texts(call))
    )
    return 2 if needs_2 else 1


def read_call(tree: Tree) -> Call:
    """The inverse of `describe_call`. The initial condition stays on disk until it is used."""
    options = Options(
        times=np.asarray(tree["save_at"]),
        restart=read_restart(tree["carry"]),
        threads=None,
        progress="auto",
        started=time.perf_counter(),
        accuracy=tree.get("accuracy"),
        **{name: tree[name] for name in _OPTIONS},
    )
    model = read_model(tree["model"])
    grid = read_grid(tree["grid"])
    return Call(model, grid, tree["initial"], tree["method"], options)
