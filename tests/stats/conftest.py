import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(scope="module", autouse=True)
def one_thread():
    """As in a run. On matrices this small, further threads only take the cores from other tests."""
    with threadpool_limits(1):
        yield
