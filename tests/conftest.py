import os

# Kernels do not check their indices unless they are compiled with this set.
os.environ["NUMBA_BOUNDSCHECK"] = "1"

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
pytest.register_assert_rewrite("tests.support")


def pytest_sessionstart(session):
    """Compile once, before the workers start, so that they do not all do it."""
    if not hasattr(session.config, "workerinput"):
        from kernels.loader import decorators
        from valuation.pricing import engine

        decorators.load_together(engine.needed_kernels(cash_flows=True), os.cpu_count())


@pytest.fixture
def unadjusted_flows(monkeypatch):
    """Runs give the cash flows as the kernels place them, before they are scaled to the members' values."""
    from valuation.pricing.ledger import Ledger

    monkeypatch.setattr(Ledger, "flows", Ledger.unadjusted_flows)
