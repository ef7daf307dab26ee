import pytest

from rdcore._accuracy.trials import Trials


@pytest.fixture
def runs(monkeypatch):
    """The runs that searches make during a test."""
    made = []
    run = Trials.run

    def noting(self, setting):
        made.append(run(self, setting))
        return made[-1]

    monkeypatch.setattr(Trials, "run", noting)
    return made
