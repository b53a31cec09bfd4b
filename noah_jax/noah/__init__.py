"""NoAH and NoAH-CF. Start at `noah_jax/reference.py`, which is the paper's model written plainly.

The files of this folder are the model as users call it: `params`, `likelihood`, `loss`, `step` and `sampler`.
`core.py` finds the core. `layout` arranges the data so that the likelihood is fast, and `sampling` does the same for
the sampler. `adapter` makes the model a generator that the jobs can fit, store and steer.
"""
