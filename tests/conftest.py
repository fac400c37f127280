import os

import pytest
import scipy.linalg  # noqa: F401 - its own BLAS must be loaded to be limited
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

_COMMON = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("default", max_examples=6, derandomize=True, **_COMMON)
settings.register_profile("long", max_examples=int(os.environ.get("EXAMPLES", 100)), **_COMMON)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "default"))

for variable in [name for name in os.environ if name.startswith("MOR_")]:
    del os.environ[variable]
if "PYTEST_XDIST_WORKER" in os.environ:  # The workers already use every core.
    os.environ["MOR_THREADS"] = "1"
    threadpool_limits(1, "blas")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working directory."""
    monkeypatch.chdir(tmp_path)
    return tmp_path
