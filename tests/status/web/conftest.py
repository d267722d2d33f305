from contextlib import closing

import pytest

from tests.support.status_page import Served


@pytest.fixture
def served():
    with closing(Served()) as served:
        yield served
