"""The main job, a private one and a resumed fit, for an environment that has no test dependencies."""

from pathlib import Path

import jax
import numpy as np

import noah_jax
from noah_jax.cli.main import main
from noah_jax.compute import training

for model in ("noah", "noah-plus"):
    assert main(["run", f"--model={model}", "--steps=20", "--samples=1", f"--out={model}"]) == 0

assert main(["run", "--model=maxent", "--epsilon=3", "--protect=hyperedges", "--samples=1", "--out=private"]) == 0
assert main(["sample", "noah/model.npz", "--num_edges=50", "--out=some.parquet"]) == 0
Path("ages.csv").write_text("node,age,team\n" + "".join(f"{node},{node / 7},t{node % 3}\n" for node in range(900)))
Path("some.txt").write_text("1,2\n2,3,4\n")
for data in (["some.parquet"], ["some.txt", "--attributes=ages.csv"]):
    assert main(["fit", *data, "--model=maxent", "--epsilon=8", "--protect=nodes", "--out=nodes.npz"]) == 0

training._SECONDS_BETWEEN_CHECKPOINTS = 0
key, real = jax.random.key(0), noah_jax.example()
first = noah_jax.fit(key, real, steps=20, checkpoint="fit.npz")
assert Path("fit.npz").exists()
resumed = noah_jax.fit(key, real, steps=20, checkpoint="fit.npz", resume=True)
np.testing.assert_array_equal(first.loss_history, resumed.loss_history)
