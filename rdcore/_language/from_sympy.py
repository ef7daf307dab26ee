"""SymPy equations as text, which is then parsed like any other."""

from __future__ import annotations

from typing import Any

import sympy
from sympy.printing.str import StrPrinter

from rdcore.errors import ModelError

_RENAMED = {"Abs": "abs", "Min": "min", "Max": "max", "Mod": "mod", "ceiling": "ceil"}


class _Printer(StrPrinter):  # type: ignore[misc]
    """SymPy calls the method that is named for each node's class."""

    def _call(self, name: str, args: Any) -> str:
        return f"{name}({self.stringify(args, ', ')})"

    def _print_Symbol(self, e: Any) -> str:
        if not e.name.isidentifier():
            raise ModelError(f"The symbol {e.name!r} needs a name of letters, digits and '_'.")
        return str(e.name)

    def _print_Function(self, e: Any) -> str:
        return self._call(_RENAMED.get(e.func.__name__, e.func.__name__), e.args)

    _print_LatticeOp = _print_Function

    def _print_Float(self, e: Any) -> str:
        return repr(float(e))

    def _print_Exp1(self, e: Any) -> str:
        return "exp(1)"

    def _print_ImaginaryUnit(self, e: Any) -> str:
        raise ModelError(
            "The equations hold SymPy's imaginary unit. Make I a Symbol or a Function."
        )

    def _print_Heaviside(self, e: Any) -> str:
        return str(self._print(e.rewrite(sympy.Piecewise)))

    def _print_Piecewise(self, e: Any) -> str:
        *cases, (otherwise, last) = e.args
        if last != sympy.true:
            raise ModelError(f"The last condition of {e} must be True, so that it has a value.")
        opening = "".join(f"where({self._print(test)}, {self._print(p)}, " for p, test in cases)
        return f"{opening}{self._print(otherwise)}{')' * len(cases)}"

    def _print_Relational(self, e: Any) -> str:
        return f"{self._print(e.lhs)} {e.rel_op} {self._print(e.rhs)}"

    def _print_And(self, e: Any) -> str:
        return f"({self.stringify(e.args, ' and ')})"

    def _print_Or(self, e: Any) -> str:
        return f"({self.stringify(e.args, ' or ')})"

    def _print_Not(self, e: Any) -> str:
        return f"(not {self._print(e.args[0])})"

    def _print_Integral(self, e: Any) -> str:
        return self._call("integral", [e.function, *(each for limit in e.limits for each in limit)])

    def _print_Derivative(self, e: Any) -> str:
        axes = [each.name for each in e.variables]
        if axes == ["t"] and isinstance(e.expr, sympy.Symbol | sympy.core.function.AppliedUndef):
            return f"d{e.expr.name}/dt"
        if not set(axes) <= set("xyz"):
            raise ModelError(
                f"{e} must be a variable's first derivative in t, or one in x, y or z."
            )
        return "".join(f"d{axis}(" for axis in axes) + f"{self._print(e.expr)}{')' * len(axes)}"


def line_of(equation: Any) -> str:
    if not isinstance(equation, sympy.Eq):
        raise ModelError(
            f"{equation!s:.60} is not an equation. Write sympy.Eq(u.diff(t), ...), where u is "
            "sympy.Function('u')(t)."
        )
    printer = _Printer()
    return f"{printer.doprint(equation.lhs)} = {printer.doprint(equation.rhs)}"
