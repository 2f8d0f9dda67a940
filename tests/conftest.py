import gc
import os

import pytest

# Set before NumPy and torch load: test workers must not each spin up a thread per core.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

pytest_plugins = ["tests.support.fixtures"]


def pytest_collection_finish():
    # Scanning the libraries' objects again and again took a twentieth of the run.
    gc.freeze()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Whatever needs PostgreSQL or a browser is slow."""
    for item in items:
        database = getattr(item, "callspec", None) and item.callspec.params.get("database")
        if database not in (None, "sqlite") or {"postgres", "window"} & set(item.fixturenames):
            item.add_marker(pytest.mark.slow)
