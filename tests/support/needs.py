"""What a test does when this machine lacks something."""

import os

import pytest


def unavailable(reason):
    """Skip because something is missing. In CI, fail."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)
