"""A paper's source to the tokens of its mathematics: no comments, no prose, and no macros."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass, replace

from rdcore._language.latex import vocabulary
from rdcore._language.tokens import Token, plain_name
from rdcore.errors import ModelError

MAX_CHARACTERS = 50_000
MAX_EXPANSION = 50_000  # the tokens that macros may add

SPACES = (" ", "\n")

_TOKEN = re.compile(r"\\(?:begin|end)\s*\{[A-Za-z]+\*?\}|\\[A-Za-z]+|\\.?|\$\$|#[1-9]|\s+|.")
_MATH_DELIMITERS = {"$": "$", "$$": "$$", r"\[": r"\]", r"\(": r"\)"}
_MATH_DELIMITERS |= {rf"\begin{{{name}}}": rf"\end{{{name}}}" for name in vocabulary.DISPLAYS}
_WRAPPER = re.compile(r"\\(begin|end)\{(subequations|linenomath|center|document)\}")
_DEFINERS = (r"\newcommand", r"\renewcommand", r"\providecommand", r"\def", r"\DeclareMathOperator")

# What Python makes of \a, \b, \f, \v, \t, \n and \r in a string that is not raw. The last three
# are also white space, so they count only before the rest of a command.
_ESCAPES = dict(zip("\a\b\f\v\t\n\r", "abfvtnr", strict=True))
_SWALLOWED = re.compile(
    "[\a\b\f\v][A-Za-z]*"
    "|(?:\t(?:au|heta|imes|ext[a-z]*|anh?|frac|ilde|ag|riangle)"
    "|\n(?:abla|u|eq?|onumber|ot|otag|otin|ewcommand)"
    "|\r(?:ho|ight|m|vert|floor|ceil|brace))(?![A-Za-z])"
)


def require_raw(text: str, params: Collection[str]) -> None:
    """Refuse a string in which Python has taken backslashes for escapes."""
    is_raw = re.search(r"\\[abfnrtv\\]", text) is not None
    for match in _SWALLOWED.finditer(text):
        command = _ESCAPES[match[0][0]] + match[0][1:]
        if match[0][0] in "\t\n\r" and is_raw:
            continue
        if command in ("nu", "ne"):  # or a line that begins with u or e
            is_statement = "=" in text[match.end() :].partition("\n")[0]
            if is_statement and not any(name.startswith(("nu", "ν")) for name in params):
                continue
        raise ModelError(
            f"The string is not raw, so Python has read the start of \\{command} as "
            f'{match[0][0]!r}. Put an r before its quotes: r"...".'
        )
    if not is_raw and re.search(r"=[^=]*\\\s[^=]*=", text) and not re.search(r"[,;]|quad", text):
        raise ModelError(
            r"A row ends with \\, which Python halves in a string that is not raw. Put an r "
            'before its quotes: r"...".'
        )


def _tokens(text: str) -> list[Token]:
    """A token for each command and each character. White space is " ", and a line end "\\n"."""
    tokens = []
    for number, line in enumerate(text.splitlines(), start=1):
        location = f"Line {number}"
        for match in _TOKEN.finditer(line):
            typed = match.group()
            if typed == "%":
                break
            if typed.isspace() or typed in "\ufeff\u200b":
                typed = " "
            elif typed.rstrip() == "\\":
                typed = "\\ "
            elif typed.endswith("}") and typed.startswith((r"\begin", r"\end")):
                typed = re.sub(r"[\s*]", "", typed)
            elif typed in "µϵϕϑϱ":
                typed = plain_name(typed)
            if not _WRAPPER.match(typed):
                tokens.append(Token("latex", typed, location, line, *match.span()))
        tokens.append(Token("latex", "\n", location, line, len(line), len(line)))
    return tokens


def _nesting(token: Token) -> int:
    """1 for a token that opens a group or an environment, and -1 for one that closes it."""
    opens = token.text.startswith(("{", r"\begin{"))
    return opens - token.text.startswith(("}", r"\end{"))


class Stream:
    """Tokens that are taken one by one, and that a macro can put back."""

    def __init__(self, tokens: list[Token]) -> None:
        self.waiting = tokens[::-1]

    def peek(self) -> str:
        """The text of the next token that is not white space; empty at the end."""
        while self.waiting and self.waiting[-1].text in SPACES:
            self.waiting.pop()
        return self.waiting[-1].text if self.waiting else ""

    def take_if(self, text: str) -> bool:
        """Take the very next token if it has this text."""
        if self.waiting and self.waiting[-1].text == text:
            self.waiting.pop()
            return True
        return False

    def until(self, closer: str, opener: Token) -> list[Token]:
        """The tokens before a `closer` that is outside all groups, which is taken too."""
        inside: list[Token] = []
        depth = 0
        while self.waiting and depth >= 0:
            token = self.waiting.pop()
            if token.text == closer and depth == 0:
                return inside
            depth += _nesting(token)
            inside.append(token)
        raise opener.error(
            f"this {opener.text} is never closed. Add {closer}, or match its braces."
        )

    def argument(self, command: Token) -> list[Token]:
        """As in TeX, one token or a group in braces."""
        if self.peek() in ("", "}"):
            raise command.error(f"{command.text} lacks an argument.")
        token = self.waiting.pop()
        return self.until("}", token) if token.text == "{" else [token]

    def option(self) -> list[Token] | None:
        """An argument in square brackets, if one comes next."""
        return self.until("]", self.waiting.pop()) if self.peek() == "[" else None


@dataclass(frozen=True)
class _Macro:
    count: int  # of its arguments
    default: list[Token] | None  # of the first, if that is optional
    body: list[Token]


def _define(definer: Token, stream: Stream) -> tuple[str, _Macro]:
    """Read the rest of a macro's definition."""
    stream.take_if("*")
    name = "".join(token.text for token in stream.argument(definer)).strip()
    count = 0
    default = None
    if definer.text == r"\def":
        while stream.peek().startswith("#"):
            stream.waiting.pop()
            count += 1
    elif option := stream.option():
        count = int(option[0].text) if option[0].text in list("123456789") else 0
        default = stream.option()
    body = stream.argument(definer)
    if definer.text == r"\DeclareMathOperator":
        before = [replace(definer, text=text) for text in (r"\operatorname", "{")]
        body = [*before, *body, replace(definer, text="}")]
    if not re.fullmatch(r"\\[A-Za-z]+", name):
        raise definer.error(r"a macro needs a name, as in \newcommand{\Rzero}{R_0}.")
    return name, _Macro(count, default, body)


def _expansion(macro: _Macro, use: Token, stream: Stream) -> list[Token]:
    """The body with its arguments filled in. Errors in it will point at its `use`."""
    arguments = []
    if macro.default is not None:
        arguments.append(stream.option() or [replace(use, text=t.text) for t in macro.default])
    while len(arguments) < macro.count:
        arguments.append(stream.argument(use))
    numbered = {f"#{number}": each for number, each in enumerate(arguments, start=1)}
    space = replace(use, text=" ")  # keeps its letters apart from those around it
    result = [space]
    for token in macro.body:
        if token.text in numbered:
            result += [space, *numbered[token.text], space]
        else:
            result.append(replace(use, text=token.text))
        if len(result) > MAX_EXPANSION:
            break
    return [*result, space]


def _expanded(tokens: list[Token], macros: dict[str, _Macro]) -> list[Token]:
    """The tokens with their macros expanded. Definitions are added to `macros`."""
    stream = Stream(tokens)
    result = []
    added = 0
    while stream.waiting:
        token = stream.waiting.pop()
        if token.text in _DEFINERS:
            name, macro = _define(token, stream)
            macros[name] = macro
        elif token.text in macros:
            expansion = _expansion(macros[token.text], token, stream)
            added += len(expansion)
            if added > MAX_EXPANSION:
                raise token.error("this macro expands without end, or too far. Write it out.")
            stream.waiting += expansion[::-1]
        else:
            result.append(token)
    return result


def _is_statement(tokens: list[Token]) -> bool:
    """Whether text between displays, or an inline formula, is more than a mention of a symbol."""
    texts = [token.text for token in tokens if token.text not in SPACES]
    kinds = [vocabulary.KINDS.get(text) for text in texts]
    return "=" in kinds or kinds[:1] in (["+"], ["-"], ["*"], ["/"])


def formulas(text: str) -> list[list[Token]]:
    """The tokens of each formula. Text with no delimiters of mathematics is one formula."""
    if len(text) > MAX_CHARACTERS:
        raise ModelError(f"The text has {len(text):,} characters; the limit is {MAX_CHARACTERS:,}.")
    macros: dict[str, _Macro] = {}
    _expanded(_tokens(vocabulary.COMMON_MACROS), macros)
    stream = Stream(_expanded(_tokens(text), macros))
    found = []
    outside: list[Token] = []
    depth = 0  # of braces and environments, within which a $ belongs to a \text
    while stream.waiting:
        token = stream.waiting.pop()
        if depth or token.text not in _MATH_DELIMITERS:
            depth += _nesting(token)
            outside.append(token)
            continue
        closer = _MATH_DELIMITERS[token.text]
        inside = stream.until(closer, token)
        if _is_statement(outside):
            found.append(outside)
        outside = []
        if closer.startswith(r"\end"):
            found.append([token, *inside, replace(token, text=closer)])
        elif closer in ("$$", r"\]") or _is_statement(inside):
            found.append(inside)
    return [*found, outside] if _is_statement(outside) or not found else found
