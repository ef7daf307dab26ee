"""The methods for models without a grid, and what each treats."""

from __future__ import annotations

from rdcore._language import features
from rdcore._language.features import Scope

ORDINARY = features.SPACE | features.IMPULSES | {features.FORCING}

_USE_DOP853 = "Use 'auto' or 'dop853'."

# Euler, and with noise Milstein, treat all that these do. Their names serve on a grid too.
METHODS = {
    "dop853": Scope(ORDINARY | features.ANY_DELAYS),
    "rosenbrock": Scope(ORDINARY, advice={features.DELAYS: _USE_DOP853}),
}
