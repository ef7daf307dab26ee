"""Reactions, rules, functions and initial assignments, against closed forms."""

import math
import pickle

import libsbml
import pytest

import rdcore as rd
from tests.sbml.files import File


@pytest.mark.parametrize("level", [(2, 4), (3, 1), (3, 2)])
def test_reactions_change_amounts_and_species_are_concentrations(level, tmp_path):
    file = File(4, level, k=9).species("A", InitialAmount=8).species("B", InitialConcentration=0)
    file.species("C", InitialConcentration=1, HasOnlySubstanceUnits=True)
    file.species("D", InitialConcentration=3, BoundaryCondition=True)
    file.reaction("decay", "k*A*D", {"A": -1, "B": 2, "C": 1, "D": -1}, k=0.5)
    model, initial = file.read(tmp_path)
    assert initial == {"A": 2, "B": 0, "C": 4}
    assert dict(model.params) == {"V": 4, "k": 9, "decay_k": 0.5, "D": 3}
    used = 2 - 2 * math.exp(-1.5 / 4)
    final = rd.solve(pickle.loads(pickle.dumps(model)), initial, 1).final
    assert dict(final) == pytest.approx({"A": 2 - used, "B": 2 * used, "C": 4 + 4 * used})


def test_a_growing_compartment_dilutes(tmp_path):
    file = File(2, seen=0).species("A", InitialConcentration=3).rate("V", "V").rate("seen", "A")
    final = file.final(tmp_path)
    assert final["A_amount"] == 6
    assert final["seen"] == pytest.approx(3 - 3 / math.e)


def test_conversion_factors_and_named_stoichiometries(tmp_path):
    file = File(c=3).species("A", InitialAmount=0, ConversionFactor="c")
    file.reaction("make", "1", {"A": 1}).rule("n", "2*time")
    file.model.getReaction(0).getProduct(0).setId("n")
    assert file.final(tmp_path, 2)["A"] == pytest.approx(12)


def test_an_initial_assignment_of_a_constant_follows_the_parameters(tmp_path):
    file = File(R0=2, g=0.5, u=0).parameter("b").parameter("start")
    file.initial("b", "R0*g").initial("u", "b + 1").initial("start", "3*u").rate("u", "b + start")
    model, initial = file.read(tmp_path)
    assert rd.solve(model, initial, 1)["u"][[0, -1]] == pytest.approx([2, 2 + 1 + 6])
    assert rd.solve(model.with_params(R0=4), initial, 1).final["u"] == pytest.approx(3 + 2 + 6)


def test_an_initial_assignment_of_a_variable_follows_the_parameters(tmp_path):
    file = File(N=1000, I0=10, S=0, I=0).initial("I", "I0").initial("S", "N - I")
    model, initial = file.rate("S", "-S").rate("I", "S").read(tmp_path)
    swept = rd.sweep(model, initial, 1, {"N": [1000, 2000]})
    assert swept["S"][:, 0] == pytest.approx([990, 1990])
    data = {"t": [1, 2], "S": [490 / math.e, 490 / math.e**2]}
    assert rd.analysis.fit(model, initial, data, "N").values["N"] == pytest.approx(500)


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("hill(a, 2) + hill(1, a)", 0.09 / 1.09 + 0.5),
        ("root(3, a) + sqrt(a)", 0.3 ** (1 / 3) + 0.3**0.5),
        ("log(2, a) + log10(a) + ln(a)", math.log2(0.3) + math.log10(0.3) + math.log(0.3)),
        ("sec(a) + coth(a)", 1 / math.cos(0.3) + 1 / math.tanh(0.3)),
        ("arccot(a) + arcsech(a)", math.atan(1 / 0.3) + math.acosh(1 / 0.3)),
        ("arcsinh(a) + arctanh(a)", math.asinh(0.3) + math.atanh(0.3)),
        ("rem(-7*a, 2) + quotient(-7*a, 2) + ceiling(a) + floor(-a)", -1.1),
        ("piecewise(1, a > 1, 2, 0 < a < 0.5, 3) + piecewise(10, a > 1, 20, a <= 1)", 22),
        ("xor(a > 0, a > 0.1, true) + 2*implies(a > 1, false) + 4*!(a == 0.3) + 8*(a && 2)", 11),
        ("factorial(4)*exponentiale^0 - -a^2 + (-a)^2 + max(a, 1, 2)", 26.18),
        ("rateOf(w)", 5),
    ],
)
def test_mathematics(formula, value, tmp_path):
    file = File(a=0.3, u=0, w=0).rate("w", "5").rate("u", formula)
    file.add("FunctionDefinition", Id="hill", Math="lambda(s, n, s^n/(1 + s^n))")
    assert file.final(tmp_path)["u"] == pytest.approx(value)


def test_a_piecewise_formula_with_no_piece_ends_the_run(tmp_path):
    with pytest.raises(rd.SolverError):
        File(u=0).rate("u", "piecewise(1, time < 0.5)").final(tmp_path)


def test_a_delay_sees_the_initial_assignment_as_its_history(tmp_path):
    file = File(u=0, v=0).rate("u", "0").initial("u", "2*time").rate("v", "delay(u, 1)")
    assert file.final(tmp_path)["v"] == pytest.approx(-1)


def test_names_that_mean_something_else_in_the_text(tmp_path):
    file = File(t=2, where=3, x=0).parameter("x_t").rule("x_t", "t*time")
    file.rate("x", "piecewise(x_t, where > 0, 0)")
    model, initial = file.read(tmp_path)
    assert {"t_", "where_"} < set(model.params)
    assert rd.solve(model, initial, 3).final["x"] == pytest.approx(9)


def test_a_model_with_no_variable_runs(tmp_path):
    assert File().parameter("p").rule("p", "time^2").final(tmp_path, 2)["clock"] == pytest.approx(2)


def fast():
    file = File(level=(3, 1)).species("A", InitialAmount=1).reaction("binding", "A", {"A": -1})
    file.model.getReaction(0).setFast(True)
    return file


def qualitative():
    file = File(level=(3, 1))
    file.document.enablePackage(libsbml.QualExtension.getXmlnsL3V1V1(), "qual", True)
    file.document.setPackageRequired("qual", True)
    return file


def doubling():
    file = File(u=1).add("FunctionDefinition", Id="f0", Math="lambda(a, a + 1)")
    for k in range(1, 60):
        file.add("FunctionDefinition", Id=f"f{k}", Math=f"lambda(a, f{k - 1}(a)*f{k - 1}(a))")
    return file.rate("u", "f59(u)")


@pytest.mark.parametrize(
    ("make", "named"),
    [
        (lambda: File(u=1).add("AlgebraicRule", Math="u - 2"), "algebraic rule 0 = u - 2"),
        (fast, "fast reaction binding"),
        (qualitative, "package 'qual'"),
        (doubling, "too long"),
        (lambda: File(u=1).rate("u", "delay(u, u)"), "delay that depends on the state"),
        (lambda: File(u=1).rate("u", "factorial(u)"), "factorial"),
        (lambda: File(u=1).rate("u", "k*u"), "uses k, which it does not declare"),
        (lambda: File(u=1).parameter("k").rate("u", "k*u"), "no finite value for k"),
        (lambda: File(u=1).rate("u", "f(u)"), "call of f"),
        (lambda: File(u=1).rate("u", "u/0"), "divides by zero"),
        (lambda: File(a=1, b=1).rule("a", "b").rule("b", "a"), "defined by each other"),
    ],
)
def test_what_cannot_be_treated_is_refused_by_name(make, named, tmp_path):
    with pytest.raises(rd.ModelError, match=named):
        make().read(tmp_path)


def test_a_constraint_gives_a_warning(tmp_path):
    with pytest.warns(rd.ModelWarning, match="constraints"):
        File(u=1).rate("u", "1").add("Constraint", Math="u < 2").read(tmp_path)


def test_files_that_are_missing_or_no_sbml(tmp_path):
    with pytest.raises(rd.ModelError, match="finds none"):
        rd.read_sbml(tmp_path / "model.xml")
    for content in (b"", b"\xff\xfe\x00", b"<html/>", b"<?xml version='1.0'?>\n<sbml><model>"):
        (tmp_path / "model.xml").write_bytes(content)
        with pytest.raises(rd.ModelError, match="not valid SBML"):
            rd.read_sbml(tmp_path / "model.xml")
