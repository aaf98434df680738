import os
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"

# For speed alone: the threads of parallel workers would fight over the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(autouse=True)
def _no_terminal_width(monkeypatch):
    monkeypatch.delenv("COLUMNS", raising=False)


@pytest.fixture(scope="session")
def shared():
    """Third-party matrices and curves, which are kept beside the checkout and not in it."""
    if not SHARED.is_dir():
        pytest.skip("needs the third-party files in ../shared, which is absent")
    return SHARED


def pytest_make_parametrize_id(val, argname):
    """The bytes of a file may hold the time, and all workers must give a test one name."""
    return argname if isinstance(val, bytes) else None
