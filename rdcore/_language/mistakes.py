"""The mistakes of one text, gathered so that one error reports them all."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator

from rdcore.errors import ModelError

_MOST_SHOWN = 20


def _line_number(message: str) -> int:
    match = re.match(r"Line (\d+)", message)
    return int(match[1]) if match else 0


class Mistakes:
    """Messages, each with its line and caret."""

    def __init__(self) -> None:
        self.messages: dict[str, None] = {}

    def add(self, error: ModelError) -> None:
        self.messages[str(error)] = None

    @contextlib.contextmanager
    def gathered(self) -> Iterator[None]:
        """Note the error that ends a block, and go on after it."""
        try:
            yield
        except ModelError as error:
            self.add(error)

    def report(self) -> str:
        shown = sorted(self.messages, key=_line_number)[:_MOST_SHOWN]
        if more := len(self.messages) - len(shown):
            shown.append(f"There are {more} more.")
        return "\n".join(shown)

    def raise_any(self) -> None:
        if self.messages:
            raise ModelError(self.report())
