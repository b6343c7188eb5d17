import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

gc.disable()  # until the tests are collected
pytest.register_assert_rewrite("tests.support")

from tests.support.peers import hospitals_in  # noqa: E402
from tests.support.postgres import Postgres  # noqa: E402
from tests.support.released import SECRET  # noqa: E402
from tests.support.servers import InThread, Process  # noqa: E402

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("NETHASH_EXAMPLES", "60")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
os.environ["NETHASH_SECRET"] = SECRET  # databases outlive the home folder of one test
SAMPLE_DATA = os.environ.get("NETHASH_SAMPLE_DATA")


@pytest.fixture(autouse=True)
def private_home(tmp_path, monkeypatch):
    """No test may find the user's own server, key or database."""
    for name in ("URL", "KEY", "DATABASE_URL", "ADMIN_KEY", "ALLOW_HTTP"):
        monkeypatch.delenv(f"NETHASH_{name}", raising=False)
    monkeypatch.setenv("NETHASH_HOME", str(tmp_path / "home"))


@pytest.fixture(autouse=True)
def small_jobs_on_numpy(monkeypatch):
    """Or the tests before would decide which path runs. A test can call `always_compile`."""
    monkeypatch.setattr("nethash.support.compiled._small_jobs_left", 10**9)


@pytest.fixture(scope="session")
def sample_data():
    if not SAMPLE_DATA:
        pytest.skip("set NETHASH_SAMPLE_DATA to the folder of sample networks")
    return Path(SAMPLE_DATA).resolve()


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        server.skip_flushing()
        yield server


def pytest_generate_tests(metafunc):
    """Only what touches storage, locks or migrations is repeated on PostgreSQL."""
    own = [mark.args[0] for mark in metafunc.definition.iter_markers("parametrize")]
    if "database_url" in metafunc.fixturenames and "database_url" not in own:
        is_storage = metafunc.definition.get_closest_marker("storage")
        repeat = pytest.param(
            "postgresql", marks=pytest.mark.slow if is_storage else pytest.mark.release
        )
        metafunc.parametrize("database_url", ["sqlite", repeat], indirect=True)


@pytest.fixture(scope="session")
def is_release(pytestconfig):
    """Whether a sweep runs in its long form."""
    return pytestconfig.getoption("release")


@pytest.fixture
def database_url(request, tmp_path):
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path / 'service.db'}"
    is_served = "service" in request.fixturenames
    return request.getfixturevalue("postgres").new_database(migrated=is_served)


@pytest.fixture
def start_service():
    """Starts the application on a real socket, in this process."""
    started = []

    def start(database_url, **settings):
        started.append(InThread(database_url, **settings))
        return started[-1]

    yield start
    for service in started:
        service.stop()


@pytest.fixture
def service(start_service, database_url):
    return start_service(database_url)


@pytest.fixture
def hospital(tmp_path):
    """Starts a service that can have peers."""
    with hospitals_in(tmp_path) as start:
        yield start


@pytest.fixture
def start_process(tmp_path):
    """Starts `nethash serve` itself."""
    started = []

    def start(*arguments, **options):
        started.append(Process(tmp_path / f"server-{len(started)}", *arguments, **options))
        return started[-1]

    yield start
    for process in started:
        process.kill()


@pytest.fixture
def cli(capsys):
    from tests.support.commands import run

    return lambda *arguments, status=0: run(capsys, arguments, status)


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests marked slow")
    parser.addoption("--release", action="store_true", help="run all tests, in their long forms")


def pytest_collection_modifyitems(config, items):
    # The quick ones come last, so that no core waits for another's last test.
    items.sort(key=lambda item: item.path.parent.name == "unit")
    if config.getoption("release"):
        return
    marks = {"release"} if config.getoption("slow") else {"release", "slow"}
    left_out = {item for item in items if any(map(item.get_closest_marker, marks))}
    config.hook.pytest_deselected(items=[*left_out])
    items[:] = [item for item in items if item not in left_out]


def pytest_collection_finish():
    """Or each full collection of garbage would go through every loaded library and test."""
    gc.freeze()
    gc.enable()
    gc.set_threshold(20_000)
