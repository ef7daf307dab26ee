"""A run's private records as plain namespaces, so that a pickle names no private module.

The attributes are those of release 0.1.0's own classes, which `rdcore._old_pickles` also loads as
namespaces. They must not be renamed. One that is added later needs a default in its dataclass.
"""

from __future__ import annotations

from dataclasses import fields
from types import SimpleNamespace

import numpy as np

from rdcore._run.options import Call, Options
from rdcore._run.restart import InitialHistory, RestartState


def flatten_restart(restart: RestartState) -> SimpleNamespace:
    history = restart.initial_history
    return SimpleNamespace(
        arrays={name: _plain(values) for name, values in restart.arrays.items()},
        origin=None if history is None else SimpleNamespace(**vars(history)),
        draws=restart.draws,
    )


def rebuild_restart(flat: SimpleNamespace) -> RestartState:
    arrays = {name: _plain(values) for name, values in flat.arrays.items()}
    history = None if flat.origin is None else InitialHistory(**vars(flat.origin))
    return RestartState(arrays, history, flat.draws)


def _plain(values: np.ndarray | list[np.ndarray]) -> np.ndarray:
    """An array that is fit to pickle.

    A delayed field's history comes as a private kind of list, of views into the core's memory.
    """
    return np.array(values) if isinstance(values, list) else values


def flatten_call(call: Call) -> SimpleNamespace:
    options = {field.name: getattr(call.options, field.name) for field in fields(Options)}
    del options["gives_way_if_stiff"]  # it belongs to one trial of a search
    options["carry"] = flatten_restart(options.pop("restart"))
    return SimpleNamespace(
        model=call.model,
        grid=call.grid,
        initial=call.initial,
        method=call.method,
        request=SimpleNamespace(**options),
    )


def rebuild_call(flat: SimpleNamespace) -> Call:
    options = vars(flat.request).copy()
    options["restart"] = rebuild_restart(options.pop("carry"))
    return Call(flat.model, flat.grid, flat.initial, flat.method, Options(**options))
