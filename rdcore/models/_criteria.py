"""A paper's conditions and bounds, worked out for a model's parameters."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from rdcore._base import checks
from rdcore.errors import UnknownNameError

Finding = bool | float | None
Findings = Mapping[str, tuple[Finding, str]]  # each with what it means


class Criteria(Mapping[str, Finding]):
    """A paper's conditions, bounds and thresholds, as a mapping from their names to their values.

    A value is a bool, a float, or None if it does not apply to these parameters. Print the mapping
    to see what each means. Most conditions are sufficient only: false proves nothing.
    """

    def __init__(self, findings: Findings) -> None:
        self._findings = findings

    def __getitem__(self, name: str) -> Finding:
        if name not in self._findings:
            raise UnknownNameError(f"There is no criterion {name!r}. {checks.choices(name, self)}")
        value = self._findings[name][0]
        return value if value is None or isinstance(value, bool) else float(value)

    def __iter__(self) -> Iterator[str]:
        return iter(self._findings)

    def __len__(self) -> int:
        return len(self._findings)

    def __repr__(self) -> str:
        width = max(map(len, self))
        lines = []
        for name, value in self.items():
            shown = f"{value:.7g}" if isinstance(value, float) else str(value)
            meaning = self._findings[name][1]
            lines.append(f"{name:{width}}  {shown:10} {meaning}")
        return "\n".join(lines)
