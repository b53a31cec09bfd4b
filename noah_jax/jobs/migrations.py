"""Turns the content of an older model file into today's. No other code knows that there were other versions."""

from typing import Any

import numpy as np

from noah_jax.models.noah_plus.population import NUM_BUCKETS, bucket_of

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
    """Its timelines counted partners in larger groups, and NoAH-plus had no families."""
    if header["model"] == "noah-plus":
        arrays |= {f"parameters/{name}": array for name, array in _families(arrays, len(header["node_ids"])).items()}
    if "timelines/pools" in arrays:
        arrays["timelines/largest_tied"] = np.array(128)


def _families(arrays: Arrays, num_nodes: int) -> Arrays:
    """Each size had two chances in their place: to take a member from an earlier hyperedge, and to refuse a repeat.

    A hyperedge that would have taken some gets an earlier one of its community for its parent.
    """
    rng, homes = np.random.default_rng(0), arrays.pop("parameters/homes")
    sizes, none = arrays["parameters/sizes"].clip(0, num_nodes + 1), np.zeros(NUM_BUCKETS)
    reuse, novelty = (arrays.pop(f"parameters/{name}", none)[bucket_of(sizes)] for name in ("reuse", "novelty"))
    every, by_home = np.arange(len(sizes)), np.argsort(homes, kind="stable")
    first_of_home = np.searchsorted(homes[by_home], homes[by_home])
    earlier, may_repeat = np.empty_like(every), rng.random(len(sizes)) >= novelty
    earlier[by_home] = by_home[rng.integers(first_of_home, np.maximum(every, first_of_home + 1))]
    shared = np.minimum(1 + rng.binomial(sizes - 1, reuse), sizes[earlier])
    shared -= (shared == sizes) & (shared == sizes[earlier]) & ~may_repeat
    is_child = (shared > 1) & (earlier < every)
    parents, shared = np.where(is_child, earlier, every), np.where(is_child, shared, may_repeat * sizes)
    return {"first_communities": homes, "size_counts": np.bincount(sizes), "parents": parents, "shared": shared}


# Each leads to the next version. A change to what the file holds adds one.
_STEPS = (_from_version_1, _from_version_2, _from_version_3)
FORMAT_VERSION = len(_STEPS) + 1


def migrate(header: Header, arrays: Arrays, version: int) -> None:
    for step in _STEPS[version - 1 :]:
        step(header, arrays)
