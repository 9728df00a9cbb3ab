import os
import tempfile

import pytest
from hypothesis import HealthCheck, settings

from tests.last_digits import move_every_box

# Small matrices gain nothing from BLAS threads, and lose much on a busy machine.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--last-digits",
        type=int,
        metavar="SEED",
        help="move the black boxes' values in their last digits, as another processor would",
    )


def pytest_configure(config):
    config.addinivalue_line(
        "markers", "unmoved: compares with another process or a file, which --last-digits misses"
    )
    # IDAES makes its data folder on import, and two workers that race to make one folder crash.
    idaes_data = tempfile.TemporaryDirectory()
    config.add_cleanup(idaes_data.cleanup)
    os.environ["IDAES_DATA"] = idaes_data.name


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    seed = item.config.getoption("--last-digits")
    with pytest.MonkeyPatch.context() as patch:
        if seed is not None and not item.get_closest_marker("unmoved"):
            move_every_box(patch, seed)
        return (yield)
