import numpy as np
import pytest

import rdcore as rd
from rdcore._language.numeric import bind, evaluate
from rdcore.analysis._poles import fractions_short_of_poles, pole_factors
from rdcore.model import parsed


@pytest.mark.parametrize(
    ("text", "pole"),
    [
        ("u/(0.5 + u)", -0.5),
        ("u/(3*(0.5 + u)^2*exp(u))", -0.5),
        ("(2 + u)^-1", -2),
        ("(2 + u)^(-n)", -2),
        ("log(4 + u)", -4),
        ("where(u < 0, 1, 1/(u + 3))", None),
        ("where(u < 2, 1/(u + 3), 1)", -3),
        ("(2 + u)^n/n", None),
        ("u^2/(1 + u^2)", None),
    ],
)
def test_a_step_from_one_to_minus_nine_stops_short_of_a_pole(text, pole):
    factors = pole_factors(parsed(rd.Model(f"u' = {text}", dict(n=2))).rhs)

    def factors_after(fractions):
        values = bind("var", dict(u=1 - 10 * fractions)) | bind("param", dict(n=2.0))
        return np.reshape(evaluate(factors, values), (1, -1))

    reached = 1 - 10 * fractions_short_of_poles(factors_after, 1)[0]
    assert reached == -9 if pole is None else pole < reached <= (1 + pole) / 2 + 0.1
