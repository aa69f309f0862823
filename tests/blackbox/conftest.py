import pytest
from blackbox.black_box_cases import make_data
from threadpoolctl import threadpool_limits


@pytest.fixture(scope="package", autouse=True)
def one_thread():
    """On data this small, more threads only wait for each other."""
    with threadpool_limits(1):
        yield


@pytest.fixture
def data():
    return make_data()
