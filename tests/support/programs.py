"""The outside programs that tests run."""

import os
import shutil

import pytest


def require(name):
    """The path of a program. Without it the test skips, or fails where no skip is allowed."""
    if path := shutil.which(name):
        return path
    if os.environ.get("SHIFTWATCH_TEST_NO_SKIPS") == "1":
        pytest.fail(f"{name} is not installed, and SHIFTWATCH_TEST_NO_SKIPS is set")
    pytest.skip(f"{name} is not installed")
