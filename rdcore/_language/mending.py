"""The error for a text in another notation: each habit by name, and then the whole text mended.

A mended text is shown only if it parses, and if nothing in it can be read in two ways.
"""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable

from rdcore._language import habits, implicit, printed, programs, rates
from rdcore._language.draft import Draft
from rdcore._language.vocabulary import Vocabulary
from rdcore.errors import ModelError

# In characters. They limit the work of the patterns.
_LONGEST_TEXT = 20_000
_LONGEST_LINE = 1_000

# What Python makes of \frac, \beta, \alpha, \varepsilon, \tau, \nabla or \rho in a plain string.
# The LaTeX reader looks for more, but here a line may well start with the u of \nu.
_ESCAPED_LATEX = re.compile(
    r"[\f\b\a\v][a-z]|\t(?:au|heta|imes|ext|frac)(?![a-z])|\nabla|\r(?:ho|ight)(?![a-z])"
)


def _latex_error(text: str) -> ModelError | None:
    if match := _ESCAPED_LATEX.search(text):
        return ModelError(
            "The text looks like LaTeX in a string that is not raw, so Python has made the control "
            f'character {match[0][0]!r} of a command. Write r"...", and use rd.Model.from_latex.'
        )
    if re.search(r"\\[A-Za-z]{2}", re.sub("#.*", "", text)):
        return ModelError('The text looks like LaTeX. Pass it to rd.Model.from_latex, as r"...".')
    return None


def explained(
    error: ModelError,
    text: str,
    given: Vocabulary,
    read: Callable[[str], object],
    location: str | None = None,
) -> ModelError:
    """The error to raise for a text that was refused with `error`.

    A text with a `location` is one expression, and otherwise it is a whole model. `read` must also
    refuse a text that would get a warning.
    """
    if latex := _latex_error(text):
        return latex
    if len(text) > _LONGEST_TEXT or any(len(line) > _LONGEST_LINE for line in text.splitlines()):
        return error
    draft = Draft(text, given, location)
    programs.mend_comments(draft)
    if location is None:
        programs.mend_statements(draft)
        printed.mend_statements(draft)
    habits.mend(draft)
    printed.mend(draft)
    if location is None:
        rates.mend_rates(draft)
    implicit.mend(draft)
    if not draft.notes.messages:
        return error
    try:
        read(draft.code)
    except ModelError as error:
        remaining = str(error)
        if draft.is_doubtful:  # its lines may hold a wrong guess
            remaining = re.sub(r"\n    .*", "", remaining)
        return ModelError(f"{draft.notes.report()}\nWith that mended, this remains:\n{remaining}")
    if draft.is_doubtful:
        return ModelError(draft.notes.report())
    mended = textwrap.indent(draft.shown(), "    ")
    return ModelError(f"{draft.notes.report()}\nThe whole text, mended:\n{mended}")
