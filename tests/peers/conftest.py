import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def peers():
    """The folder of the other programs' environments."""
    assert "PEERS" in os.environ, "run these tests with make test-peers"
    return Path(os.environ["PEERS"])
