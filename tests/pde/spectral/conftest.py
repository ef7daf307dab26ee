import pytest


@pytest.fixture(autouse=True)
def without_compiling(monkeypatch):
    """Compiling would take most of the time. A test that has the fixture `kernel` still does."""
    monkeypatch.setenv("RDCORE_KERNEL", "evaluator")
