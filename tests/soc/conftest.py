import pytest

from socsurrogate.soc._search import _tree


@pytest.fixture(scope="module")
def always_search():
    """Send even the smallest problems through the bounds, where enumeration can check them."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_tree, "_ENUMERATED", 0)
        yield
