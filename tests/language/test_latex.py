"""`Model.from_latex`: the text that it gives, what it refuses, and that any input is safe."""

import pickle
import random
import re
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rdcore as rd
from tests.language.test_latex_papers import SYSTEMS, parts
from tests.support import IS_THOROUGH

ROUNDS = 60 if IS_THOROUGH else 1
PARAMS = dict(a=1, b=2, c=3, tau=1, h1=2, D=1)


def read(text, names=None, **options):
    params = PARAMS if names is None else dict.fromkeys(names.split(), 1.0)
    return rd.Model.from_latex(text, params, **options)


@pytest.mark.parametrize(
    ("latex", "plain"),
    [
        (r"abu", "a*b*u"),
        (r"-\frac{a}{b}u\frac{c}{2}", "-a/b*u*(c/2)"),
        (r"a/b \cdot c - a/(bc)", "a/b*c - a/(b*c)"),
        (r"h_1 u^2 \tau", "h1*u^2*tau"),
        (r"\sin u \cos t", "sin(u)*cos(t)"),
        (r"\sin^2(u) a + \sin u^2", "sin(u)^2*a + sin(u^2)"),
        (r"\log_{10} u + \log_2 u + \sqrt[3]{u}", "log10(u) + log(u)/log(2) + u^(1/3)"),
        (r"\frac12 u + 2e-3 + 1.5 \times 10^{-7} u", "1/2*u + 0.002 + 1.5e-07*u"),
        (r"||u| - a| |b|", "abs(abs(u) - a)*abs(b)"),
        (r"\lfloor t \rfloor - \lceil u \rceil", "floor(t) - ceil(u)"),
        (r"(t \bmod 2) u", "mod(t, 2)*u"),
        (r"u(t - 1) + u[t - 1] + u \cdot (t - 1)", "u(t - 1) + u*(t - 1) + u*(t - 1)"),
        (r"u(t/2) + a(t - 1)", "u(t/2) + a*(t - 1)"),
        (r"\Delta u^2 + \Delta^2 u/2", "laplace(u^2) + laplace(laplace(u))/2"),
        (r"\nabla(D\nabla u) + \nabla \cdot u \nabla u", "div(D*grad(u)) + div(u*grad(u))"),
        (r"\partial^2 u/\partial x^2 + \partial_{xy} u", "dx(dx(u)) + dy(dx(u))"),
        (r"\int_{t-1}^t e^{s-t} u(s) ds", "integral(exp(-s)*u(t - s), s, 0, 1)"),
        (r"\int_0^1 u(t - a) \,\mathrm{d}a", "integral(u(t - a_), a_, 0, 1)"),
        (r"\begin{cases} 1 & t \in [0, a) \\ 0 & \text{else} \end{cases}", None),
        (r"a \quad (2.1)", "a"),
        (r"a(1 - u) ~~~ (2)", "a*(1 - u)"),
        (r"a \qquad (t > 0) \eqno(3)", "a"),
    ],
)
def test_the_plain_text(latex, plain):
    plain = plain or "where(0 <= t and t < a, 1, 0)"
    assert read(rf"\dot u = {latex}").equations == f"du/dt = {plain}"


@pytest.mark.parametrize(
    ("latex", "names", "plain"),
    [
        (r"\alpha_1 \beta", "α1 β", "α1*β"),
        (r"\varepsilon \epsilon", "epsilon varepsilon", "varepsilon*epsilon"),
        (r"mu + \mu", "m mu", "m*u + mu"),
        (r"abu", "ab", "ab*u"),
        (r"a b + \mathit{ab}", "a b ab", "a*b + ab"),
        (r"Km_1", "K m_1", "K*m_1"),
        (r"k^{(1)} k^2 r^H", "k k1 r_H", "k1*k^2*r_H"),
        (r"\Delta T u + \Delta u", "Delta_T", "Delta_T*u + laplace(u)"),
        (r"u_x", "u_x", "u_x"),
        (r"e^2 + \mathrm{e}^u - 2e - 1", "e", "e^2 + exp(u) - 2*e - 1"),
    ],
)
def test_declared_names_decide(latex, names, plain):
    assert read(rf"\dot u = {latex}", names).equations == f"du/dt = {plain}"


def test_a_map_is_shifted_to_the_next_value():
    assert read("x_{k+2} = k x_{k+1} + x_k").equations == "x[k+1] = (k - 1)*x[k] + x[k-1]"


def test_a_place_after_any_value_is_no_factor():
    assert read("u_{n+1}(x) = a u_n(x)^2").equations == "u[n+1] = a*u[n]^2"
    assert read(r"a (u)_t = u_x^2(x, t) + (bu)(t)").equations == "du/dt = (dx(u)^2 + b*u)/a"


@pytest.mark.parametrize(
    "latex",
    [
        r"\int_{-1}^0 u(t + s) ds",
        r"\int_{t-1}^t u(\theta) d\theta",
        r"\frac12 \int_{t-1}^t N(s) ds, \quad N(t) = 2u(t)",
        r"\int_0^1 k(s) u(t - s) e^{s} ds, \quad k(t) = e^{-t}",
    ],
)
def test_integrals_over_the_past_are_solved(latex):
    """With u = 1 before t = 0, u'' = u - 1 and u'(0) = 1, so u = 1 + sinh(t) up to t = 1."""
    solution = rd.solve(read(rf"\dot u = {latex}"), {"u": 1}, 1)
    assert solution.final["u"] == pytest.approx(1 + np.sinh(1), rel=1e-5)


@pytest.mark.parametrize("left", [r"\frac{\dot N^*}{N^*}", r"\frac{{N^*}'(t)}{N^*(t)}"])
def test_a_rate_per_head(left):
    assert read(f"{left} = a - b").equations == "dN_star/dt = N_star*(a - b)"


def test_lines_need_no_row_ends():
    model = read("\nu_t = a\n  - u\nv_t = u\n")
    assert model.equations == "du/dt = a - u\ndv/dt = u"


def marked(error):
    """The part of the text that the caret of an error is under."""
    *_, shown, caret = str(error).split("\n")
    return shown[caret.index("^") : len(caret)]


@pytest.mark.parametrize(
    ("latex", "at", "message"),
    [
        (r"a/bc", "/", r"a/\(bc\) or"),
        (r"u/2 \times 10^3", r"\times", "divisor may end"),
        (r"1/2u", "/", r"a/\(bc\) or"),
        (r"a/b(1 + u)", "/", r"a/\(bc\) or"),
        (r"\sin 2 u a", "u", "not clear whether"),
        (r"\sin{a} t", "t", "not clear whether"),
        (r"\ln u/a", "/", "not clear whether"),
        (r"\Delta u (1 - u)", "(", "not clear whether"),
        (r"\partial_x (1 + u) u", "u", "not clear whether"),
        (r"\sin^{-1} u", r"\sin", "inverse or the reciprocal"),
        (r"u^12", "2", "may belong"),
        (r"1\,000 u", "000", "may belong"),
        (r"2\frac{1}{2}", r"\frac", "mixed number"),
        (r"0\cdot 25 u", r"\cdot", "decimal point"),
        (r"(1 - u)\ (2)", "(", "number the equation"),
        (r"0,5 u", "5 u", "not an equation"),
        (r"a{1 - u}", "{", "braces print nothing"),
        (r"u(a + t)", "(", "factor or a time"),
        (r"u(\lfloor t \rfloor)", "(", "factor or a time"),
        (r"u(x - 1, t)", "(", "another place"),
        (r"a(t - \tau) u(t - \tau)", "(", "past value of a"),
        (r"u_x(t - \tau)", "(", "factor or a time"),
        (r"(au)(t - \tau)", "(", "factor or a time"),
        (r"a, x < 0 \\ \dot v = b, x > 0", r"\dot", "same domain"),
        (r"D(u) u", "(", "D is not a function"),
        (r"a(t) u", "(", "a is not a function"),
        (r"aqu", "aqu", "lacks q"),
        (r"e u", "e", "'e' is not"),
        (r"\Delta a", r"\Delta", "Delta_a"),
        (r"a \bmod 2 + u", r"\bmod", "how far"),
        (r"\nabla u \cdot \nabla u", "u", "product of gradients"),
        (r"\nabla \cdot (a u)", r"\nabla", "drift"),
        (r"\dot u + 1", r"\dot", "only stand on the left"),
        (r"\int_0^\infty u(t - s) ds", r"\int", "finite limits"),
        (r"\int_{\Omega_1} u dx", r"\int", "whole habitat"),
        (r"\int_0^1 u dx", r"\int", "whole habitat"),
        (r"\sum_j u", r"\sum", "Write out"),
        (r"\R u", r"\R", "newcommand"),
        (r"\frac{a}{b", "{", "never closed"),
        (r"(a + u]", "(", "another shape"),
        (r"a \\ b u", "b u", "begin it with"),
        (r"a \\ - b u \, t > 0", r"- b u \, t > 0", "neither an equation nor a domain"),
        (r"a, \quad u < b", "u", "only for some states"),
        (r"a, t \ne n\tau \\ \Delta u = -bu, t = n\tau", r"\Delta", "rd.Impulse"),
        (r"a \\ u(t^+) = b u(t)", "u", "rd.Impulse"),
        (r"a, x \in \Omega \\ \dot v = b, x \in \Omega_0", r"\dot", "same domain"),
        (r"a \\ 0 = \Delta v + u", "0", "left side"),
        (r"a \\ \ddot v = u", r"\ddot", "only first derivatives"),
        (r"a \\ \dot u = b", "u", "already has"),
        (r"a \\ h_1 = 2", "h", "also given in params"),
        (r"a \\ bv_t = u", "bv", "a name or a product"),
        (r"a \\ dv = v dt + b", "d", "every term needs"),
    ],
)
def test_an_error_points_into_the_latex(latex, at, message):
    with pytest.raises(rd.ModelError, match=message) as caught:
        read(rf"\dot u = {latex}")
    assert marked(caught.value) == at


@pytest.mark.parametrize(
    ("latex", "names", "message"),
    [
        (r"abc", "a c ab bc", r"may be a\*bc or ab\*c|may be ab\*c or a\*bc"),
        (r"ab", "a b ab", r"may be ab or a\*b"),
        (r"h_1", "h1 h_1", "may be h1 or h_1"),
        (r"e^{-u}", "e", "exponential or a power"),
        (r"\phi + \varphi", "phi", "would both be phi"),
        (r"m_u + \mu", "mu", "would both be mu"),
        (r"R + \mathcal{R}", "R", "would both be R"),
        (r"exp(u)", "e x p", r"e\*x\*p or exp"),
    ],
)
def test_names_that_leave_a_doubt(latex, names, message):
    with pytest.raises(rd.ModelError, match=message):
        read(rf"\dot u = {latex}", names)


@pytest.mark.parametrize(
    "text",
    [
        *("u' = \frac{u}{2}", "u' = \beta u", "u' = \tau u", "u' = \nabla^2 u", "u' = \alpha u"),
        *("u' = \rho u", "u' = -\nu u", "\nu u' = u", "u' = \varphi", "u' = 2 \times u"),
        "u' = v \\ v' = u",
    ],
)
def test_a_string_that_is_not_raw(text):
    with pytest.raises(rd.ModelError, match=re.escape('r"..."')):
        read(text, "nu")


@pytest.mark.parametrize(
    ("latex", "message"),
    [
        (r"a, \quad u(0) = 1", "left out"),
        (r"u_{xx} \\ u_x(0, t) = u(L, t) = 0", "left out"),
        (
            r"\Delta u \\ \left.\frac{\partial u}{\partial n}\right|_{\partial\Omega} = 0",
            "left out",
        ),
        (r"a, \quad t \neq n\tau", "no impulses"),
        (r"J * u, \quad J(x) = e^{-|x|}", "read as a convolution"),
        (r"a \text{ for } t < 5", "at all times"),
        (r"\begin{cases} a & u < 1 \\ b & u > 2 \end{cases}", "none of these cases"),
    ],
)
def test_what_is_left_out_is_warned_of(latex, message):
    with pytest.warns(rd.ModelWarning, match=message) as caught:
        assert read(rf"\dot u = {latex}").variables == ("u",)
    assert caught[0].filename == __file__


def test_it_solves_with_impulses_and_pickles():
    harvest = rd.Impulse({"N_1": "N_1/2"}, at=[1])
    model = read(r"\dot N_1 = h_1 N_1, \quad t \neq 1", impulses=harvest)
    model = pickle.loads(pickle.dumps(model))
    assert rd.solve(model, {"N_1": 1}, 2).final["N_1"] == pytest.approx(np.exp(4) / 2, rel=1e-5)


def test_noise_is_given_once():
    assert read(r"\dot u = -u", noise={"u": "a*u"}).noise == {"u": "a*u"}
    assert read(r"du = -u dt + a u dW_1").noise == {"u": "a*u*dW_1"}
    with pytest.raises(rd.ModelError, match="Keep one"):
        read(r"du = -u dt + dW", noise={"u": 1})


def try_to_read(text, params=PARAMS):
    started = time.process_time()
    try:
        return rd.Model.from_latex(text, params)
    except rd.ModelError:
        return None
    except Exception as error:
        pytest.fail(f"{text[:500]!r} gave {error!r}")
    finally:
        assert time.process_time() - started < 5, text[:500]  # a hang, not a measure of speed


PIECE = re.compile(r"\\(?:begin|end)\{\w+\*?\}|\\[A-Za-z]+|\\.|.|\n")
PIECES = sorted({piece for each in SYSTEMS for piece in PIECE.findall(parts(each)[2])})
PIECES += ["{}", "()", "[]", "_{}", "^{}", "1e999", "\0", "٣", "²", "é", r"\bmod", r"\not", r"\["]


@pytest.mark.filterwarnings("ignore::rdcore.ModelWarning")
@settings(max_examples=100 * ROUNDS)
@given(
    st.one_of(st.lists(st.sampled_from(PIECES), max_size=12).map(" ".join), st.text(max_size=12))
)
def test_any_text(text):
    for whole in (text, rf"\dot u = {text}", rf"{text} = u"):
        if model := try_to_read(whole):
            assert rd.Model(model.equations, PARAMS).variables == model.variables


def mutant(generator):
    _, params, latex, _ = parts(generator.choice(SYSTEMS))
    pieces = PIECE.findall(latex)
    for _ in range(generator.choice([1, 1, 2, 4])):
        at, other = (generator.randrange(len(pieces)) for _ in range(2))
        new = generator.choice(PIECES)
        pieces[at : at + 1] = generator.choice([[], [new], [pieces[at], new], pieces[other:][:6]])
    return "".join(pieces), params


@pytest.mark.filterwarnings("ignore::rdcore.ModelWarning")
def test_mutants_of_real_systems():
    generator = random.Random(0)
    accepted = sum(try_to_read(*mutant(generator)) is not None for _ in range(1000 * ROUNDS))
    assert accepted > 50 * ROUNDS


@pytest.mark.filterwarnings("ignore::rdcore.ModelWarning")
@pytest.mark.parametrize(
    "unit",
    [
        *(
            "(",
            "{",
            "|",
            "-",
            "u+",
            "u",
            r"\sin ",
            r"\sqrt",
            r"\bar",
            r"\Delta ",
            r"\{",
            "u(t-",
            "^",
        ),
        *(r"\begin{cases}", r"\{\begin{array}", r"\int ", "d", "u,", r"\\+u", "'", r"\frac a", "$"),
    ],
)
def test_long_and_deep_texts(unit):
    count = (49_000 if IS_THOROUGH else 6_000) // len(unit)
    closers = {"(": ")", "{": "}", "u(t-": ")", r"\begin{cases}": r"\end{cases}"}
    half = count // 2
    for text in (unit * count + "u", unit * half + "u" + closers.get(unit, "") * half):
        model = try_to_read(rf"\dot u = {text}")
        assert model is None or model.variables == ("u",)


def test_a_macro_without_end():
    with pytest.raises(rd.ModelError, match="without end"):
        read(r"\def\a{\a\a} \dot u = \a")
