import pytest

from cellgraph.storage.logs import LogOptions, open_log


@pytest.fixture
def opened(tmp_path):
    def opened(content, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return open_log(path, LogOptions(**options))

    return opened
