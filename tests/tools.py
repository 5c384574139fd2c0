"""For tests that need a program which a machine may not have."""

import os
import shutil

import pytest


def need(found, name, installer=".ci/tools"):
    """Gives `found`. Without it the test skips, or fails where every tool must be there."""
    if not found:
        required = os.environ.get("BATCHPACE_REQUIRE_TOOLS") == "1"
        (pytest.fail if required else pytest.skip)(f"{name} is not installed; {installer} installs it")
    return found


def program(name, installer=".ci/tools"):
    return need(shutil.which(name) or shutil.which(name, path="/usr/sbin"), name, installer)
