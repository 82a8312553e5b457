from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).parents[2] / "shared"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Keep the tests of the shared Spark session in one process, while another runs the rest."""
    for item in items:
        if "spark" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("spark"))
        if item.path.parent.name == "cluster":
            item.add_marker(pytest.mark.heavy)


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("the reference vectors and public data sets are not beside the checkout")
    return SHARED


@pytest.fixture(scope="session")
def spark():
    from bandit_jobs.session import start_spark

    session = start_spark()
    yield session
    session.stop()


@pytest.fixture
def run_job(spark):
    """Make one pass of the real job on the shared session."""
    from bandit_core.settings import load_settings
    from bandit_jobs.job import Job

    def run(logs, out, config=None, **options):
        out.mkdir(exist_ok=True)
        return Job(spark, str(logs), str(out), load_settings(config, **options)).run()

    return run
