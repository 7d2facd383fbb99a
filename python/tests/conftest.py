import pytest
from support import events, write


@pytest.fixture
def path(tmp_path):
    return tmp_path / "test.capture"


@pytest.fixture(scope="session")
def records():
    """Enough for several blocks, dictionaries and parallel jobs."""
    return events(60_000)


@pytest.fixture(scope="session")
def log(tmp_path_factory, records):
    """A file of `records` that no test may change."""
    return write(tmp_path_factory.mktemp("shared") / "log.capture", records, initial_metadata=b"shared")


@pytest.fixture(scope="session", params=["auto", "lz4", "zstd", "none", "legacy"])
def any_log(request, tmp_path_factory, records):
    """Like `log`, in each codec and format."""
    options = {"legacy": True} if request.param == "legacy" else {"codec": request.param}
    return write(tmp_path_factory.mktemp("shared") / "log.capture", records, **options)
