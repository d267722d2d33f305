import pytest

from edge_agent.store.store import Store
from tests.support.storing import HandClock


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "state #1?"


@pytest.fixture
def clock():
    return HandClock()


@pytest.fixture
def store(folder, clock):
    with Store(folder, "unit1", clock=clock) as opened:
        yield opened
