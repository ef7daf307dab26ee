"""Runs that are stopped: by an exception, by a full disk, and by kill -9."""

import contextlib
import errno
import itertools
import os
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray

import rdcore as rd
from rdcore._pde.run import GridRun
from rdcore._store import runs, writing
from tests.store.cases import CASES, assert_same
from tests.support import IS_THOROUGH, ROOT, python

pytestmark = pytest.mark.filterwarnings("ignore::rdcore.NegativeDensityWarning")

# At half their length, these still last for several of the core's polls.
SLOWEST = ("delay", "noise", "plain noise", "seasons", "sliding", "plain euler", "stiff")


def stop_at_checkpoints(monkeypatch, every):
    """Take a checkpoint at every chance, and stop after the first few multiples of `every`."""
    calls = itertools.count(1)
    commit_if_due = runs.RunStore.commit_if_due

    def tend_and_stop(store, state=None):
        commit_if_due(store, state)
        if state and (call := next(calls)) in (every, 2 * every, 3 * every):
            if call == 3 * every and not IS_THOROUGH:  # nothing would read the later checkpoints
                monkeypatch.setattr(writing.Throttle, "is_due", False)
            raise KeyboardInterrupt

    monkeypatch.setattr(writing.Throttle, "is_due", True)
    monkeypatch.setattr(runs.RunStore, "commit_if_due", tend_and_stop)


def finish(case, path):
    """Resume until it ends, and count the stops."""
    for stops in range(4):
        with contextlib.suppress(KeyboardInterrupt):
            if stops:
                return rd.resume(path, threads=1 + stops % 2), stops
            return rd.solve(**case, store=path), stops
    raise AssertionError


@pytest.mark.parametrize("name", CASES)
def test_a_resumed_run_has_the_same_bits(name, tmp_path, monkeypatch):
    case = CASES[name]
    if name in SLOWEST and not IS_THOROUGH:
        case = case | {"t_end": case["t_end"] / 2}
    expected = rd.solve(**case)
    advance = GridRun._advance
    calls = itertools.count(1)

    def with_a_poll(run, t):
        """The core polls 20 times a second, which these short runs would never reach."""
        if next(calls) % 3 == 0 and writing.Throttle.is_due:
            time.sleep(0.055)
        return advance(run, t)

    monkeypatch.setattr(GridRun, "_advance", with_a_poll)
    stop_at_checkpoints(monkeypatch, 2 if "grid" in CASES[name] or name == "neutral" else 1)
    sol, stops = finish(case, tmp_path / "run")
    assert stops > 0
    assert_same(sol, expected)
    assert not list((tmp_path / "run" / "rdcore").glob("checkpoint*"))


def test_another_version_starts_again_and_a_stopped_run_cannot_be_continued(tmp_path, monkeypatch):
    case = CASES["delay"]
    path = tmp_path / "run"
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as caught:
        stop_at_checkpoints(patch, 1)
        rd.solve(**case, store=path)
    stopped = caught.value.solution
    assert 0 < len(stopped.t) < 501
    with pytest.raises(rd.ModelError, match=r"rd\.resume"):
        rd.solve(case["model"], stopped, 10_000)
    stopped.save(tmp_path / "copy")
    monkeypatch.setattr(runs, "__version__", "99")
    assert_same(rd.resume(path), rd.resume(tmp_path / "copy"))
    assert_same(rd.resume(path), rd.solve(**case))


def test_a_disk_that_fills_at_any_write(tmp_path, monkeypatch):
    model = rd.Model("u' = laplace(u) + sin(t)")
    case = dict(model=model, initial={"u": "x"}, t_end=1, grid=rd.Grid(2e4, 20_000), save_at=4)
    expected = rd.solve(**case)
    outcomes = set()
    monkeypatch.setattr(writing.Throttle, "is_due", True)
    for allowed in itertools.count():
        path = tmp_path / str(allowed) / "run"
        writes = itertools.count()

        def fsync(handle, writes=writes, allowed=allowed):
            if next(writes) >= allowed:
                raise OSError(errno.ENOSPC, "No space left on device")

        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", fsync)
            try:
                rd.solve(**case, store=path)
                break
            except rd.Error as error:
                assert "No space left" in str(error)
                outcomes.add(len(error.solution.t) if isinstance(error, rd.SolverError) else None)
        if path.exists():
            kept = rd.load(path)
            np.testing.assert_array_equal(kept["u"], expected["u"][: len(kept.t)])
            assert_same(rd.resume(path), expected)
        else:
            assert not list(path.parent.iterdir())
    assert outcomes >= {None, 0, 1, 2, 3}


LONG = """
import rdcore as rd

impulse = rd.Impulse({"u": "0.9*u"}, every=7)
model = rd.Model("u' = 0.1*laplace(u) + 1.8*u*(1 - u(t - 1))", impulses=impulse)
grid = rd.Grid(60, (60, 60))
case = dict(grid=grid, save_at=150, threads=1, method="rkc", rtol=1e-3)
arguments = model, rd.perturb({"u": 1}, grid, 0.5, seed=0), 150
"""
# Always writing, so that a kill is likely to fall within a write; and never reaching the end.
BUSY = """
import sys, time
from rdcore._store import runs, writing

writing.Throttle.is_due = True
runs.RunStore.finish = lambda *_: time.sleep(1000)
"""


def wait_for_frames(path, count, process):
    deadline = time.monotonic() + 100
    while not path.exists() or len(rd.load(path).t) < count:
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.01)
    return len(rd.load(path).t)


def test_kill_9_again_and_again(tmp_path):
    path = tmp_path / "run"
    names = {}
    seen = 0
    exec(LONG, names)
    expected = rd.solve(*names["arguments"], **names["case"])
    for kill, pause in enumerate(np.random.default_rng(0).uniform(0, 0.03, 3)):
        action = (
            "rd.resume(sys.argv[1])" if kill else "rd.solve(*arguments, **case, store=sys.argv[1])"
        )
        with subprocess.Popen(
            [sys.executable, "-c", LONG + BUSY + action, path], cwd=ROOT
        ) as process:
            try:
                seen = wait_for_frames(path, seen + 8, process)
                for rival in (lambda: rd.resume(path), lambda: expected.save(path, overwrite=True)):
                    with pytest.raises(rd.StoreError, match="another run"):
                        rival()
                time.sleep(pause)
            finally:
                process.kill()
        kept = rd.load(path)
        assert seen <= len(kept.t) <= 150
        for frames in (kept["u"], xarray.open_zarr(path)["u"]):
            np.testing.assert_array_equal(frames, expected["u"][: len(kept.t)])
        seen = len(kept.t)
    assert_same(rd.resume(path), expected)


@pytest.mark.skipif(sys.platform == "win32", reason="it has no limit on the size of a file")
def test_a_write_that_the_system_cuts_short(tmp_path):
    code = """
        import resource, signal, rdcore as rd
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
        grid = rd.Grid(1, 999)
        try:
            rd.solve(rd.Model("u' = 1"), {"u": "x"}, 1, grid=grid, save_at=99, store="run")
        except rd.SolverError as error:
            print(len(error.solution.t), error)
    """
    assert python(code, cwd=tmp_path).startswith("0 ") and not list(tmp_path.rglob(".partial"))
    np.testing.assert_allclose(
        rd.resume(tmp_path / "run")["u"][:, 499], 0.5 + np.linspace(0, 1, 99)
    )
