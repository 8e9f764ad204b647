import json
import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def folder():
    if not (given := os.environ.get("TIERWISE_PRETRAINED")):
        pytest.fail("TIERWISE_PRETRAINED must name the folder of the exported models; run `make test-pretrained`")
    return Path(given).resolve()


@pytest.fixture(scope="session")
def reference(folder):
    """What the authors' code answers, by query."""
    return lambda name: json.loads((folder / "reference" / f"{name}.json").read_text())
