"""Read the state of a `Fit` that release 0.1.0 pickled."""

from __future__ import annotations

from typing import Any

import numpy as np

from rdcore.analysis._fitting.clock import Clock
from rdcore.analysis._fitting.experiments import Experiment
from rdcore.analysis._fitting.observations import Observations


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """The state in today's form. Such a fit had one experiment, and normal errors."""
    state = dict(state)
    old = state.pop("_experiment")
    options = dict(old.options)
    t0 = options.pop("t0")
    del options["save_events"]
    values = np.array(list(old.observed.values()))
    headers = {name: name for name in old.observed}
    unknowns = {name: place for place, name in enumerate(old.names)}
    rows = np.arange(len(old.times))
    return state | {
        "t0": t0,
        "likelihood": "normal",
        "_data": Observations(old.times, values, headers, "t", None, [], []),
        "_clock": Clock(),
        "_experiments": [Experiment(None, old.model, old.initial, unknowns, rows, t0, options)],
        "_predicted": values - np.array(list(state["residuals"].values())),
        # That release kept an estimated sigma as a Python float, and a given one as NumPy's.
        "_estimates_sigma": all(type(each) is float for each in state["sigma"].values()),
        "_notes": [],
    }
