"""Text that must be refused, with the line, a caret and the likely fix."""

import pytest

import rdcore as rd


def refusal(text):
    with pytest.raises(rd.ModelError) as caught:
        rd.Model(text, dict(m=1, alpha=2))
    return str(caught.value)


@pytest.mark.parametrize(
    ("line", "marked", "advice"),
    [
        ("u' = 2u", "u", "2*u"),
        ("u' = u(1-u)", "u", "u*(...)"),
        ("u' = (1-u)(1+u)", "(", ")*("),
        ("u' = m v", "v", "m*v"),
        ("u' = 1 - mv", "mv", "m*v"),
        ("u' = mu(1-u)", "mu", "m*u*(...)"),
        ("u' = mexp(u)", "mexp", "m*exp(...)"),
        ("u' = 0,5*u", "0,5", "0.5"),
        ("u' = exp(0,5)", ",", "0.5"),
        ("u' = min(u, 0,5)", ",", "0.5"),
        ("u' = alpah*u", "alpah", "'alpha'"),
        ("u' = K*u", "K", "{'K': 1.0}"),
        ("u' = laplacian(u)", "laplacian", "'laplace'"),
        ("u' = e^u", "e^u", "exp("),
        ("u' = sech(u)", "sech", "1/cosh(a)"),
        ("u' = exp", "exp", "exp(...)"),
        ("u' = exp(u, v)", "exp", "takes 1 argument"),
        ("u' = u.^2", ".^", "'^' alone"),
        ("u' = u % growth", "%", "'#'"),
        ("u' = (1 - u", "(", "never closed"),
        ("u' = 1 - u)", ")", "closes nothing"),
        ("u' = (1 - u]", "]", "')'"),
        ("u' = u * / v", "/", "must come before"),
        ("u' = 2*or", "or", "must come before"),
        ("u' = u = 1", "=", "'=='"),
        ("u' = u*(u > 1)", "(", "where("),
        ("u' = where(u, 1, 2)", "where", "comparison"),
        ("u' = grad(u)", "grad", "div(D*grad(u))"),
        ("u' = div(u)", "div", "div(D*grad(u))"),
        ("u' = div(grad(u)*grad(v))", "*", "vector"),
        ("u' = v'", "'", "left of '='"),
        ("u' = u/0", "/", "zero"),
        ("u' = log(-1)", "log", "not a finite number"),
        ("u' = 1e999", "1e999", "too large"),
        ("u' = v(t + 1)", "v", "future"),
        ("dv/dt = 1", "dv/dt", "already has an equation, in line 1"),
        ("v = 1", "v", "already has an equation"),
        ("m = 1", "m", "also given in params"),
        ("a = a + 1", "a", "defined by itself"),
        ("m*v", "m", "no '='"),
        ("u'' = 1", "u''", "first derivative"),
        ("f(2*u) = u", "f(2*u)", "arguments are names"),
        ("u' = dx(dy(dx(dy(dx(u)))))", "u'", "nested 5 deep"),
        ('u\' = __import__("os")', "__import__", "not a function"),
        ("u' = __import__(u)", "__import__", "not a function"),
        ("u' = u.real", ".", "no attributes"),
        ("u' = 9^9^9^9", "^", "not a finite number"),
    ],
)
def test_the_message_points_at_the_mistake(line, marked, advice):
    problem, shown, caret = refusal(f"v' = -v\n\n\t  {line}").splitlines()[:3]
    assert problem.startswith("Line 3: ")
    assert advice in problem
    assert shown.strip() == line
    assert shown[caret.index("^") : len(caret)] == marked


def test_a_line_that_stops_short_is_marked_at_its_end():
    problem, shown, caret = refusal("u' = u +").splitlines()
    assert "brackets" in problem
    assert caret.index("^") == len(shown)


@pytest.mark.parametrize(
    "body",
    ["(" * 10_000 + "u" + ")" * 10_000, "-" * 10_000 + "u", "u^" * 10_000 + "u", "exp(" * 999],
)
def test_deep_nesting_gets_a_short_message(body):
    assert len(refusal(f"u' = {body}")) < 400


@pytest.mark.parametrize(
    "text", ["", "# nothing", "a = 1", "u' = 1" + " " * 10**6, None, ["u' = 1", 2], {"u": "1"}]
)
def test_text_that_holds_no_model(text):
    assert refusal(text)


def test_nothing_is_executed(tmp_path):
    refusal(f"u' = open({str(tmp_path / 'made')!r}, 'w')")
    assert not list(tmp_path.iterdir())
