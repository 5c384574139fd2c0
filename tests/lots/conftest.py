import pytest

from batchpace.lots.solve import solve
from batchpace.scheduling.plan import Budget


class _InProcess:
    def __init__(self, engine):
        pass

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def wait_ready(self, timeout):
        return True

    def run(self, problem, budget, grace_s, **options):
        return solve(problem, Budget(work=0.1), **options)


@pytest.fixture
def no_worker(monkeypatch):
    """Makes `plan` solve in this process, at counted work."""
    monkeypatch.setattr("batchpace.cli.plan_lots.Worker", _InProcess)
