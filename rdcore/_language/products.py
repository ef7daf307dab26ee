"""Names that are run together, as in `ru(1 - u/K)`, read as products of declared names."""

from __future__ import annotations

from collections.abc import Container

LONGEST_PRODUCT = 60  # characters; limits the work


def readings(text: str, declared: Container[str]) -> list[tuple[str, ...]]:
    """The ways in which declared names spell `text`, as `m` and `v` spell `mv`.

    There are none, one, or two to show that `text` is ambiguous: the two of fewest factors. A
    declared name is a reading of itself.
    """
    if not 0 < len(text) <= LONGEST_PRODUCT:
        return []
    spelled: list[list[tuple[str, ...]]] = [[()]]  # the readings of each prefix, by its length
    for end in range(1, len(text) + 1):
        found = [
            (*before, text[start:end])
            for start in range(end)
            if text[start:end] in declared
            for before in spelled[start]
        ]
        spelled.append(sorted(found, key=len)[:2])
    return spelled[-1]
