"""The reference mill and the measured recordings, for any test."""

import os
import tomllib
from pathlib import Path

import pytest

from drivetrain.description import Mill

ROOT = Path(__file__).parent.parent
SITE = ROOT / "site.toml"
# 2026-01-01T00:00:00Z
T0 = 1_767_225_600.0


def missing(what):
    """A part that is not there is a skip on a user's machine and a failure in CI."""
    if os.environ.get("CI"):
        pytest.fail(f"{what} is missing, and CI must have it")
    pytest.skip(f"{what} is missing")


def data_file(name):
    folder = os.environ.get("MILLWARD_TEST_DATA")
    if not folder or not (Path(folder) / name).exists():
        missing(f"{name} (in the folder that MILLWARD_TEST_DATA names)")
    return Path(folder) / name


def mill_table(*, dual=False, channels=None, shaft=None, despike=True, **keys):
    """The table of the reference mill. `channels` is a list of those to keep, or a table in their place."""
    table = tomllib.loads(SITE.read_text())["mills"]["sag1"] | keys
    drive = table["drives"]["a"]
    drive["pinion_shaft"] |= shaft or {}
    if isinstance(channels, dict):
        drive["channels"] = channels
    elif channels is not None:
        drive["channels"] = {name: drive["channels"][name] for name in channels}
    if not despike:
        drive["channels"] = {name: channel | {"despike": False} for name, channel in drive["channels"].items()}
    if dual:
        own = {name: channel for name, channel in drive["channels"].items() if "trunnion" not in name}
        table["drives"]["b"] = drive | {"channels": own}
    return table


def reference_mill(**changes):
    return Mill.model_validate(mill_table(**changes))
