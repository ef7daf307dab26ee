"""The likely fix for a name or a function that the parser does not know."""

from __future__ import annotations

from collections.abc import Collection

from rdcore._base.checks import nearest

NOISE = "Noise goes beside the equations: rd.Model(text, params, noise={'u': 'sigma*u'})."
PARTIAL = "for a derivative in space write dx(u), dx(dx(u)) or laplace(u)."

_LONGEST_NAME = 60  # limits the work of looking for a fix
_NOISES = ("xi", "ξ", "eta", "η", "dB")
_OTHER_SPELLINGS = {
    "del2": "laplace(u)",
    "nabla2": "laplace(u)",
    "Delta": "laplace(u)",
    "diff": "dx(u)",
    "advect": "drift(u, vx)",
    "advection": "drift(u, vx)",
    "pow": "a^b",
    "power": "a^b",
    "log2": "log(a)/log(2)",
    "sech": "1/cosh(a)",
    "if": "where(a < b, p, q)",
}


def _as_product(name: str, known: Collection[str]) -> list[str] | None:
    """Known names that spell `name` when run together, as `m` and `v` spell `mv`."""
    if len(name) > _LONGEST_NAME:
        return None
    spelled: dict[int, list[str]] = {0: []}  # for each length of prefix, names that spell it
    for end in range(1, len(name) + 1):
        for start in list(spelled):
            if name[start:end] in known:
                spelled[end] = [*spelled[start], name[start:end]]
                break
    return spelled.get(len(name))


def unknown_name(name: str, known: Collection[str]) -> str:
    """The message for a name that is not among the `known` ones."""
    give = f"If it is a parameter, give its value in params, as in {{{name!r}: 1.0}}."
    stem, _, suffix = name.rpartition("_")
    if name.startswith("dW"):
        fix = NOISE
    elif name in _NOISES:
        fix = f"{NOISE} {give}"
    elif name[0] == "d" and name[1:] in known and "d" not in known and name[1:] not in "txyz":
        fix = f"For a derivative in space write dx({name[1:]}). {give}"
    elif factors := _as_product(name, known):
        fix = f"For a product write {'*'.join(factors)}. {give}"
    elif stem in known and suffix == "t":
        fix = f"'{name} = ...' is the equation of {stem}; give a definition another name."
    elif stem in known and suffix in ("xx", "yy", "zz"):
        fix = f"For diffusion write laplace({stem})."
    elif stem in known and suffix in ("x", "y", "z"):
        fix = f"For a derivative write d{suffix}({stem})."
    elif name == "e":
        fix = f"For the exponential write exp(...). {give}"
    elif guess := nearest(name[:_LONGEST_NAME], known):
        fix = f"Did you mean {guess!r}? {give}"
    else:
        fix = give
    return f"{name!r} is not a variable, a parameter or a definition. {fix}"


def unknown_function(name: str, known: Collection[str], functions: Collection[str]) -> str:
    """The message for a call of a name that is not among the `functions`."""
    factors = _as_product(name, [*known, *functions])
    if name in _OTHER_SPELLINGS:
        fix = f"Write {_OTHER_SPELLINGS[name]}."
    elif name in _NOISES or name.startswith("dW"):
        fix = NOISE
    elif factors:
        bracket = "(...)" if factors[-1] in functions else "*(...)"
        fix = f"For a product write {'*'.join(factors)}{bracket}."
    elif guess := nearest(name[:_LONGEST_NAME], functions):
        fix = f"Did you mean {guess!r}?"
    else:
        fix = f"The functions are: {', '.join(functions)}."
    return f"{name!r} is not a function. {fix}"
