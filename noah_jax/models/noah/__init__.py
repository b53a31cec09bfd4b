"""NoAH and NoAH-CF. Start at `noah_jax/reference.py`, which is the paper's model written plainly.

The pure functions are in `likelihood.py` (`log_prob`), `step.py` (`loss`, `fit_step`) and `sampler.py` (`sample`), over
the types of `params.py`. `core.py` finds the core, and `data.py` lays the hyperedges out in `blocks.py` for the
likelihood. The sampler draws by `factors.py` and `bins.py`, and `stream.py` calls it for any number of hyperedges.
`model.py` makes all that a generator which the jobs can fit, store and steer.
"""
