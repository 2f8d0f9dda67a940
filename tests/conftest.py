import gc
import os

# Set before NumPy and torch load: test workers must not each spin up a thread per core.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

pytest_plugins = ["tests.support.fixtures"]


def pytest_collection_finish():
    # Scanning the libraries' objects again and again took a twentieth of the run.
    gc.freeze()
