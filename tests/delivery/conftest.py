from contextlib import closing

import pytest

from tests.delivery.support import Receiver


@pytest.fixture
def receiver():
    with closing(Receiver()) as made:
        yield made
