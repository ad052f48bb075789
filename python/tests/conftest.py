import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

import sluice

BINARY = os.environ.get("SLUICE_BINARY", "sluice")
# The developer's own settings must not point the tests at the developer's own data.
for variable in [v for v in os.environ if v.startswith("SLUICE_") and v != "SLUICE_BINARY"]:
    del os.environ[variable]
# So that child processes find the same package.
os.environ["PYTHONPATH"] = str(Path(sluice.__file__).parent.parent)


@pytest.fixture(scope="session")
def data(tmp_path_factory):
    return tmp_path_factory.mktemp("data")


@pytest.fixture(scope="session")
def db(data):
    with sluice.open(data) as client:
        yield client


@pytest.fixture
def name(request):
    """A dataset or table of the test's own."""
    return "".join(c if c.isalnum() else "_" for c in request.node.name)


@pytest.fixture
def cli(data):
    """Runs the sluice command on the same directory: a reader and writer that shares no code with the package."""

    def run(*args, input=None, data=data):
        done = subprocess.run([BINARY, *map(str, args), "--data", data], input=input, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


def particles(count, seed=1):
    """Rows with distinct keys and ids, so that their order is settled."""
    random = np.random.default_rng(seed)
    rows = np.empty(count, [("energy", "f4"), ("id", "u8"), ("x", "f8")])
    rows["energy"] = random.permutation(count) / 8
    rows["id"] = np.arange(count, dtype="u8") + np.uint64(2**63 - count // 2)
    rows["x"] = random.normal(size=count)
    return rows


def same(got, want):
    assert got.dtype == want.dtype
    assert got.tobytes() == want.tobytes()
