import os

# Kernels do not check their indices unless this variable is set when they are compiled.
os.environ["NUMBA_BOUNDSCHECK"] = "1"
# No test may reach a real object store, ask a cloud for credentials, or use those of whoever runs it.
for name in [name for name in os.environ if name.startswith(("AWS_", "AZURE_", "GOOGLE_"))]:
    del os.environ[name]
os.environ.update(
    AWS_ENDPOINT_URL="http://127.0.0.1:9",
    AWS_REGION="us-east-1",
    AWS_ACCESS_KEY_ID="MADEUPKEYID4TESTS",
    AWS_SECRET_ACCESS_KEY="made-up-secret-for-tests",
    AWS_EC2_METADATA_DISABLED="true",
    AWS_CONFIG_FILE=os.devnull,
    AWS_SHARED_CREDENTIALS_FILE=os.devnull,
)
os.environ.pop("COLUMNS", None)  # if set, it would narrow the tables that commands print

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
pytest.register_assert_rewrite("tests.support")


def pytest_sessionstart(session):
    """Compiles the kernels once, before the test workers start, so that each worker need not do it."""
    if not hasattr(session.config, "workerinput"):
        from kernels.loader import decorators
        from valuation.pricing import engine

        decorators.load_together(engine.needed_kernels(cash_flows=True), os.cpu_count())


@pytest.fixture
def unadjusted_flows(monkeypatch):
    """Makes runs give the cash flows as the kernels compute them, before scaling to the members' values."""
    from valuation.pricing.ledger import Ledger

    monkeypatch.setattr(Ledger, "flows", Ledger.unadjusted_flows)
