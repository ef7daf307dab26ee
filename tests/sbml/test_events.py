"""Events take place as the SBML specification says, or are refused."""

import pytest

import rdcore as rd
from tests.sbml.files import File


def clock(**params):
    """A model in which u is the time, but as a variable."""
    return File(u=0, **params).rate("u", "1")


def test_an_event_fires_each_time_that_its_trigger_turns_true(tmp_path):
    sol = rd.solve(*clock(n=0).event("u > 2", {"u": "0", "n": "n + 1"}).read(tmp_path), 7)
    assert sol.events.t == pytest.approx([2, 4, 6])
    assert dict(sol.final) == pytest.approx({"u": 1, "n": 3})


@pytest.mark.parametrize(("test", "at_two"), [(">", 0), (">=", 1), ("==", 1)])
def test_the_frame_at_the_time_of_a_trigger(test, at_two, tmp_path):
    file = clock(a=0, T=2).event(f"time {test} T", {"a": "1"})
    assert rd.solve(*file.read(tmp_path), 3, save_at=[1, 2, 3])["a"].tolist() == [0, at_two, 1]


@pytest.mark.parametrize("trigger", ["u < 5", "time >= 0", "time > -1"])
@pytest.mark.parametrize("held_before", [True, False])
def test_a_trigger_that_holds_at_the_start(trigger, held_before, tmp_path):
    file = clock(a=0).event(trigger, {"a": "a + 1"}, InitialValue=held_before)
    assert file.final(tmp_path)["a"] == (0 if held_before else 1)


@pytest.mark.parametrize(("early", "b"), [(True, 1), (False, 2)])
def test_priorities_and_the_moment_of_the_values(early, b, tmp_path):
    file = clock(a=1, b=0).event("2*u > 1", {"b": "a"}, priority="1", early=early)
    final = file.event("u > 0.5", {"a": "2"}, priority="5").final(tmp_path)
    assert (final["a"], final["b"]) == (2, b)


@pytest.mark.parametrize("persistent", [True, False])
def test_an_event_that_another_cancels(persistent, tmp_path):
    file = clock(a=0).event("u > 0.6", {"u": "0"}, priority="2")
    file.event("u > 0.6", {"a": "1"}, priority="1", Persistent=persistent)
    assert file.final(tmp_path)["a"] == persistent


def test_an_event_that_is_not_cancelled(tmp_path):
    file = clock(a=0).event("u > 0.6", {"u": "u + 1"})
    assert file.event("3*u > 0.1", {"a": "1"}, Persistent=False).final(tmp_path)["a"] == 1


@pytest.mark.parametrize("test", [">", ">="])
@pytest.mark.parametrize(("early", "a"), [(True, 1), (False, 3)])
def test_a_delayed_event(test, early, a, tmp_path):
    file = clock(a=0).event(f"time {test} 1", {"a": "u"}, delay="2", early=early)
    sol = rd.solve(*file.read(tmp_path), 4, save_at=[2.9, 4])
    assert sol["a"] == pytest.approx([0, a])


def test_one_event_sets_off_another_by_an_equality(tmp_path):
    file = clock(flag=0, a=0).event("u > 0.5", {"flag": "2"}).event("flag == 2", {"a": "u"})
    assert file.final(tmp_path)["a"] == pytest.approx(0.5)


def test_resizing_a_compartment_keeps_the_amounts(tmp_path):
    file = File(2, seen=0).species("A", InitialConcentration=3).rate("seen", "A")
    file.event("time >= 1", {"V": "6"}).event("time >= 2", {"A": "5"})
    assert file.final(tmp_path, 3)["seen"] == pytest.approx(3 + 1 + 5)


@pytest.mark.parametrize(
    ("events", "named"),
    [
        ([("u > 1", {"a": "1"}, "2")], "event 1, which is delayed"),
        ([("time > 1", {"a": "1"}, "u")], "event 1, which is delayed"),
        ([("u == 1", {"a": "1"})], "event 1, which tests a changing value for equality"),
        ([("u > 1", {"a": "1"}, None, "u")], "priority changes"),
        ([("u > 1", {"a": "1"}, None, "1"), ("u > 1", {"a": "2"}, None, "1")], "random order"),
        ([("u > 1", {"V": "2", "A": "1"})], "resizes the compartment of A"),
    ],
)
def test_what_cannot_be_treated_is_refused_by_name(events, named, tmp_path):
    file = clock(a=0).species("A", InitialAmount=1)
    for each in events:
        file.event(*each)
    with pytest.raises(rd.ModelError, match=named):
        file.read(tmp_path)


@pytest.mark.parametrize("given", [0, -1])
@pytest.mark.parametrize("held_before", [True, False])
@pytest.mark.parametrize("test", [">", ">=", "=="])
def test_a_time_that_the_file_puts_at_the_start_can_be_moved(given, held_before, test, tmp_path):
    file = clock(a=-9, T=given).event(f"time {test} T", {"a": "u"}, InitialValue=held_before)
    swept = rd.sweep(*file.read(tmp_path), 3, {"T": [1, 2, 4]})
    assert swept.final["a"] == pytest.approx([1, 2, -9])


def test_other_values_need_not_meet_a_trigger_at_the_start(tmp_path):
    file = clock(a=0, low=2).event("u < low", {"a": "1"}, InitialValue=False)
    swept = rd.sweep(*file.read(tmp_path), 1, {"u": [0, 5], "low": [2, -1]})
    assert swept.final["a"].tolist() == [[1, 0], [0, 0]]
