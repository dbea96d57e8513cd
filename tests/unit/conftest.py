import shutil

import pytest

from helpers import build, zoned_study
from stratawise.audit.sealing import seal


@pytest.fixture(scope="module")
def sealed(tmp_path_factory):
    root = tmp_path_factory.mktemp("sealed")
    seal(build(zoned_study(root)), "r1")
    return root


@pytest.fixture
def root(sealed, tmp_path):
    return shutil.copytree(sealed, tmp_path / "study")
