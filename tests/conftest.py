import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def public():
    """Find a file of public data, or skip the test."""

    def find(name):
        folder = os.environ.get("DASKFWI_DATA")
        if not folder or not Path(folder, name).exists():
            pytest.skip(f"needs {name} in the folder that DASKFWI_DATA names")
        return Path(folder, name)

    return find
