import pytest

from tests.support.installs import copy_checkout


@pytest.fixture
def source(tmp_path):
    return copy_checkout(tmp_path / "source")
