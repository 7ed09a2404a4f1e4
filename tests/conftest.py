import os
from pathlib import Path

import pytest

# Small matrices only lose by threads, and the tests already run side by side.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def reference_data():
    """The folder of third-party recordings, which are not part of the project."""
    folder = Path(os.environ.get("MARVEL_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("no reference recordings: set MARVEL_DATA to their folder")
    return folder
