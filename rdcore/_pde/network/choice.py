"""The methods that work on a network, and the choice among them."""

from __future__ import annotations

from rdcore.errors import ModelError


def require_network_method(method: str) -> None:
    if method in ("adi", "spectral"):
        raise ModelError(
            f"method={method!r} works along the axes of a grid, and a network has none. Use "
            "method='auto'."
        )
