"""The scripts in examples/papers, run small. Each exits with an error if a figure disagrees."""

import importlib
import math
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from PIL import Image

ROOT = Path(__file__).parents[1]
PAPERS = ROOT / "examples" / "papers"
NAMES = sorted(path.stem for path in PAPERS.glob("[!_]*.py"))


@pytest.fixture(autouse=True)
def small(monkeypatch):
    monkeypatch.syspath_prepend(PAPERS)
    monkeypatch.setattr(sys, "argv", ["papers", "--small"])
    yield
    plt.close("all")


@pytest.mark.parametrize("name", NAMES)
def test_a_paper_is_reproduced(name):
    runpy.run_path(str(PAPERS / f"{name}.py"), run_name="__main__")


def test_the_command_writes_a_picture(tmp_path):
    sys.argv += ["--out", str(tmp_path / "new"), "difference_equations"]
    runpy.run_path(str(PAPERS / "__main__.py"), run_name="__main__")
    with Image.open(tmp_path / "new" / "difference_equations.png") as picture:
        assert len(picture.getcolors()) > 2


@pytest.mark.parametrize(
    ("kind", "right", "wrong", "expected"),
    [
        ("digits", 0.12344, 0.12346, ["0.1234"]),
        ("digits", [1.04, -2.0], [1.04, 2.0], ["1.0 -2.00"]),
        ("digits", -1e-9, math.nan, ["0.000"]),
        ("spans", [1.09, 1.5, 2.09], [1, 1.89], [1, 2]),
        ("spans", [0.91, 2], [1, math.nan, 2], [1, 2]),
        ("below", [-0.9, 0.5], [-1.1, 0.5], [1]),
        ("below", 0, math.nan, [1]),
        ("same", "holes", "spots", ["holes"]),
    ],
)
def test_a_figure_that_disagrees_is_an_error(kind, right, wrong, expected):
    paper = importlib.import_module("_paper").Paper("trial.py", "")
    getattr(paper, kind)("right", right, *expected)
    getattr(paper, kind)("wrong", wrong, *expected)
    with pytest.raises(SystemExit, match=r"disagrees on: wrong$"):
        paper.finish(plt.figure(figsize=(1, 1)))


def test_the_command_goes_on_after_a_failure_and_reports_it(tmp_path):
    for name in ("__main__.py", "_paper.py"):
        (tmp_path / name).write_bytes((PAPERS / name).read_bytes())
    scripts = {"a": "raise SystemExit('differs')", "b": "1/0", "c": "print('reached')"}
    for name, text in scripts.items():
        (tmp_path / f"{name}.py").write_text(text)
    done = subprocess.run([sys.executable, tmp_path], capture_output=True, text=True, timeout=120)
    assert done.returncode == 1
    assert "reached" in done.stdout
    assert done.stderr.endswith("Failed: a, b\n")


def test_the_gallery_shows_every_script():
    gallery = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
    pictures = sorted((ROOT / "docs" / "images" / "papers").glob("*.png"))
    assert [picture.stem for picture in pictures] == NAMES
    for picture in pictures:
        assert f"(images/papers/{picture.name})" in gallery
        assert picture.stat().st_size < 125_000
