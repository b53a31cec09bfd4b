"""Turns the content of an older model file into today's. No other code knows that there were other versions."""

from typing import Any

import numpy as np

Header = dict[str, Any]
Arrays = dict[str, np.ndarray]


def _from_version_1(header: Header, arrays: Arrays) -> None:
    """It had no raw columns and no terms, only the paper's optimizer, and no calibration."""
    header.update(columns=[], terms=[], loss=None)
    if header["model"] in ("noah", "noah-cf"):
        header["settings"].update(affinity="binary", optimizer="paper", penalty=0.0)
    if header["model"] == "noah-plus":
        header["settings"].update(affinity="binary", calibrate=False)


def _from_version_2(header: Header, arrays: Arrays) -> None:
    """Its MaxEnt saw no missing values, allowed repeats, and could protect only the hyperedges."""
    if header["model"] == "maxent":
        arrays["parameters/bits"] = np.arange(len(header["attribute_names"]))
        arrays["parameters/distinct"] = np.array(False)
        header["settings"]["protect"] = None if header["settings"]["epsilon"] is None else "hyperedges"


def _from_version_3(header: Header, arrays: Arrays) -> None:
    """Its timelines counted partners in larger groups, and NoAH-plus had another name for its first communities."""
    if "parameters/homes" in arrays:
        arrays["parameters/first_communities"] = arrays.pop("parameters/homes")
    if "timelines/pools" in arrays:
        arrays["timelines/largest_tied"] = np.array(128)


# Each leads to the next version. A change to what the file holds adds one.
_STEPS = (_from_version_1, _from_version_2, _from_version_3)
FORMAT_VERSION = len(_STEPS) + 1


def migrate(header: Header, arrays: Arrays, version: int) -> None:
    for step in _STEPS[version - 1 :]:
        step(header, arrays)
