"""NoAH's one sampler. `sampler` has the three steps of the paper, and the other files serve it."""
