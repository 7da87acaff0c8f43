import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def market() -> Path:
    """The folder of real quotes; tests that need it skip without it."""
    folder = os.environ.get("LVDIST_MARKET_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set LVDIST_MARKET_DATA to a folder of real quotes")
    return Path(folder).resolve()
