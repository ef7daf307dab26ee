import gc
import os
import signal

import pytest
from hypothesis import settings

os.environ["MPLBACKEND"] = "Agg"
os.environ.setdefault("OMP_WAIT_POLICY", "passive")  # a spinning thread would slow the others
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests run in several processes already

# A background job inherits an ignored SIGINT, and the tests of Ctrl-C would then wait for ever.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Start with the longest tests, or one of xdist's workers would end long after the others."""
    longest = ("test_leaks.py", "test_papers.py", "test_docs.py")
    items.sort(key=lambda item: item.path.name not in longest)


def pytest_collection_finish():
    """What is imported by now lives to the end, so the cycle collector need not search it."""
    gc.collect()
    gc.freeze()


@pytest.fixture(params=["llvm", "evaluator"])
def kernel(request, monkeypatch):
    """Run the test with each kind of kernel."""
    if request.param == "llvm":
        pytest.importorskip("llvmlite")
    monkeypatch.setenv("RDCORE_KERNEL", request.param)
    return request.param
