import os

import pytest


def unavailable(reason):
    """Skip a test whose programs or data are missing; fail it where everything must be there."""
    if os.environ.get("VOLCAST_TESTS_STRICT"):
        pytest.fail(reason)
    pytest.skip(reason)
