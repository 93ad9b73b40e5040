import os
import sys

import pytest
from support.real_panels import NO_CALORIES, calorie_file

import crcfast

os.environ["MPLBACKEND"] = "agg"


@pytest.fixture(scope="session")
def calorie_path():
    return calorie_file() or pytest.skip(NO_CALORIES)


@pytest.fixture(scope="session")
def calories(calorie_path):
    return crcfast.read(calorie_path)


@pytest.fixture(scope="session")
def bootstrapped():
    return crcfast.fit(crcfast.simulate.draw("b"), n_boot=40)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
