import shutil

import pytest

from chain import build, seal
from helpers import zoned_study


@pytest.fixture(scope="module")
def sealed(tmp_path_factory):
    root = tmp_path_factory.mktemp("sealed")
    seal(build(zoned_study(root)), "r1")
    return root


@pytest.fixture
def root(sealed, tmp_path):
    return shutil.copytree(sealed, tmp_path / "study")
