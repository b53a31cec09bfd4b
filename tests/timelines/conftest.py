import jax
import numpy as np
import pytest

import noah_jax


def write_school(folder, seed=0):
    """Four classes of 15. Teams of three meet long and often, classmates now and then, and others rarely."""
    rng, rows = np.random.default_rng(seed), []
    for _ in range(2500):
        first, way = rng.integers(60), rng.choice(3, p=[0.55, 0.35, 0.1])
        span = (3, 15, 60)[way]
        members = rng.choice(span, 3 if way < 2 and rng.random() < 0.2 else 2, replace=False) + first // span * span
        start = 86400 * rng.integers(3) + 20 * rng.integers(1000)
        rows += [(start + 20 * step, members) for step in range(rng.geometric((0.25, 0.6, 0.9)[way]))]
    folder.mkdir(exist_ok=True)
    lines = (f"{edge},{time},p{node}\n" for edge, (time, members) in enumerate(rows) for node in members)
    (folder / "events.csv").write_text("edge,time,node\n" + "".join(lines))
    (folder / "nodes.csv").write_text("node,class\n" + "".join(f"p{node},c{node // 15}\n" for node in range(60)))
    return folder


@pytest.fixture(scope="session")
def school_folder(tmp_path_factory):
    return write_school(tmp_path_factory.mktemp("school"))


@pytest.fixture(scope="session")
def school(school_folder):
    return noah_jax.read(school_folder)


@pytest.fixture(scope="session")
def school_model(school):
    return noah_jax.fit(jax.random.key(0), school, "noah-plus", affinity="binary")
