import cloudpickle
import pytest

from tests import plain


@pytest.fixture(autouse=True)
def quick_workers():
    """Spares each worker the import of the whole engine, which takes a second."""
    cloudpickle.register_pickle_by_value(plain)
    yield
    cloudpickle.unregister_pickle_by_value(plain)
