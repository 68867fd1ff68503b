"""Finds the reference data and published results, which the project may not redistribute."""

import os
from pathlib import Path

import pytest


def reference_file(name):
    """The path of a reference file. Skips without the folder; fails if it lacks the file."""
    folder = os.environ.get("RTR_REFERENCE_DIR")
    if not folder:
        pytest.skip("set RTR_REFERENCE_DIR to the folder of reference data to run this test")
    path = Path(folder) / name
    assert path.is_file(), f"RTR_REFERENCE_DIR is set, but {path} is missing"
    return path
