"""What the commands and characters of LaTeX stand for."""

from __future__ import annotations

import re


def _commands(names: str, meaning: str = "") -> dict[str, str]:
    """The commands with these names. Each stands for `meaning`, or else for its name."""
    return {"\\" + name: meaning or name for name in names.split()}


_LOWER_CASE = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "sigma tau upsilon phi chi psi omega"
)
_UPPER_CASE = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
GREEK = {
    **dict(zip("αβγδεζηθικλμνξοπρστυφχψω", _LOWER_CASE.split(), strict=True)),
    **dict(zip("ΓΔΘΛΞΠΣΥΦΨΩ", _UPPER_CASE.split(), strict=True)),
}
# A variant letter matches its own name, or failing that the name of the usual letter.
VARIANTS = {f"var{name}": name for name in GREEK.values()} | {"ell": "l"}
SYMBOLS = GREEK | _commands(" ".join([*GREEK.values(), *VARIANTS]))

FUNCTIONS = {
    **_commands("exp log ln sin cos tan sinh cosh tanh min max erf sech cot sec csc coth"),
    **{rf"\arc{name}": f"a{name}" for name in ("sin", "cos", "tan")},
    r"\sgn": "sign",
}
# Other spellings of a function, in \operatorname or without a backslash.
SPELLED_OUT = {name[1:]: plain for name, plain in FUNCTIONS.items()} | {"Heaviside": "heaviside"}
RECIPROCALS = {"sech": "cosh", "cot": "tan", "sec": "cos", "csc": "sin", "coth": "tanh"}

FRACTIONS = _commands("frac dfrac tfrac cfrac nicefrac sfrac")
ACCENTS = {
    **_commands("dot ddot check breve vec"),
    **_commands("bar overline", "bar"),
    **_commands("hat widehat", "hat"),
    **_commands("tilde widetilde", "tilde"),
    **_commands("underline", "underbar"),
}

# In the fonts "upright" and "italic", adjacent letters are one word.
FONTS = {
    **_commands("mathrm operatorname mathsf mathtt text textrm textnormal textup mbox", "upright"),
    **_commands("hbox textsf texttt textbf", "upright"),
    **_commands("mathit textit emph", "italic"),
    **_commands("mathbf boldsymbol bm pmb", "bold"),
    **_commands("mathcal mathscr mathfrak", "script"),
    **_commands("mathbb mathds mathbbm", "blackboard"),
    **_commands("mathop mathnormal ensuremath boxed smash lefteqn underbrace overbrace", "same"),
}
FONT_SWITCHES = {r"\rm": "upright", r"\it": "italic", r"\bf": "bold", r"\cal": "script"}
WORD_FONTS = ("upright", "italic")
PROSE = "in on for all if when where with and or otherwise else elsewhere at".split()  # noqa: SIM905

RELATIONS = {
    **_commands("lt", "<"),
    **_commands("gt", ">"),
    **_commands("le leq leqslant leqq", "<="),
    **_commands("ge geq geqslant geqq", ">="),
    **_commands("ne neq", "!="),
    **_commands("in notin subset subseteq"),
    **{"<": "<", ">": ">", "≤": "<=", "≥": ">=", "≠": "!=", "∈": "in"},
}

# The kind of node that each of these tokens makes.
KINDS = {
    **{character: character for character in "+-*/=,;.:'&"},
    **{"−": "-", "–": "-", "·": "*", "×": "*", "⋅": "*", "′": "'", r"\prime": "'"},
    **{"∂": "partial", "∇": "nabla", "∆": "laplace"},
    **_commands("cdot times cdotp bullet", "*"),
    **_commands("div", "/"),
    **_commands("equiv coloneqq eqqcolon triangleq doteq", "="),
    **_commands("partial nabla int over not infty"),
    **_commands("triangle bigtriangleup", "laplace"),
    **_commands("bigtriangledown", "nabla"),
    **_commands("ast star", "star"),
    **_commands("bmod mod", "mod"),
    **_commands("wedge land", "and"),
    **_commands("vee lor", "or"),
    **_commands("neg lnot", "not"),
    **_commands("dots ldots cdots", "dots"),
    **_commands("quad qquad hfill forall eqno", "wide"),
    **_commands("; : > enspace", "gap"),
    **dict.fromkeys(("\\ ", "~", "\n"), "gap"),
    **_commands("\\ cr newline", "row"),
}

OPENERS = {
    **{"(": "(", "[": "[", r"\lbrack": "[", r"\{": "{", r"\lbrace": "{"},
    **{r"\lvert": "abs", r"\lfloor": "floor", r"\lceil": "ceil"},
}
CLOSERS = {
    **{")": "(", "]": "[", r"\rbrack": "[", r"\}": "{", r"\rbrace": "{"},
    **{r"\rvert": "abs", r"\rfloor": "floor", r"\rceil": "ceil"},
}
BARS = ("|", r"\vert")

IGNORED = _commands(
    ", ! / nonumber notag displaystyle textstyle scriptstyle limits nolimits thinspace medskip "
    "smallskip bigskip allowbreak displaybreak allowdisplaybreaks noindent hline relax strut small "
    "big Big bigg Bigg bigm Bigm biggm Biggm middle"
)
ROW_SPACING = re.compile(r" ?\[ ?-?[0-9.]* ?(pt|mm|cm|em|ex|in|\\[a-z]+) ?\]")  # as in \\[2mm]
LEFT = _commands("left bigl Bigl biggl Biggl mleft")
RIGHT = _commands("right bigr Bigr biggr Biggr mright")
IGNORED_WITH_ARGUMENT = _commands(
    "label tag vspace phantom vphantom hphantom color textcolor noalign intertext shortintertext"
)

DISPLAYS = (
    *("equation", "align", "alignat", "flalign", "eqnarray", "gather", "multline", "displaymath"),
    *("math", "dmath", "IEEEeqnarray", "numcases", "subnumcases", "empheq"),
)
CASES = ("cases", "dcases", "rcases", "drcases")
ENVIRONMENTS = (*DISPLAYS, *CASES, "aligned", "alignedat", "gathered", "split", "array", "matrix")
WITH_LAYOUT_ARGUMENT = (
    *("array", "alignat", "alignedat", "IEEEeqnarray", "numcases", "subnumcases", "empheq"),
)

# The derivatives of the packages physics, derivative and esdiff. A text may define them anew.
COMMON_MACROS = r"""
\newcommand{\dd}{\mathrm{d}}
\newcommand{\dv}[3][1]{\frac{\dd^{#1} #2}{\dd #3^{#1}}}
\newcommand{\pdv}[3][1]{\frac{\partial^{#1} #2}{\partial #3^{#1}}}
\newcommand{\odv}{\dv}
\newcommand{\diff}{\dv}
\newcommand{\diffp}{\pdv}
\newcommand{\abs}[1]{\lvert #1 \rvert}
\newcommand{\laplacian}{\nabla^2}
"""

_WRITE_OUT = "Write out each term, and each equation."
ADVICE = {
    **_commands("sum prod", _WRITE_OUT),
    **_commands("langle", r"For the mean over the habitat write \operatorname{mean}(u)."),
    **_commands("circ", "Noise is read in Itô's sense only, and functions compose as f(g(u))."),
    **_commands("pm mp", "Choose one of the two signs."),
    **_commands("approx sim simeq propto", "Write '='."),
}
