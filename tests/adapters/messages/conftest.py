import pytest

from adapters.cases.load import load_case


@pytest.fixture(scope="session")
def grid(bundled_case):
    return load_case(bundled_case).grid
