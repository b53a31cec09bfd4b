"""Prints NoAH-plus's hyperedges per second on DATA, and keeps its fit in MODEL. Any release can run it."""

import sys
import timeit
from pathlib import Path

import jax

import noah_jax

if __name__ == "__main__":
    data, path = sys.argv[1:]
    key, real = jax.random.key(0), noah_jax.read(data)
    if not Path(path).exists():
        noah_jax.save_model(noah_jax.fit(key, real, "noah-plus", timelines=False), path)
    model = noah_jax.load_model(path)
    noah_jax.generate(key, model)  # which compiles
    one_run = timeit.timeit(lambda: noah_jax.generate(key, model), number=1)
    num_edges = real.num_edges * 2 * max(round(1 / one_run), 1)  # about a second of whole runs on each of two cores
    print(num_edges / min(timeit.repeat(lambda: noah_jax.generate(key, model, num_edges), number=1, repeat=3)))
