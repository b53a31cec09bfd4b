"""NoAH-plus. Start at `params.py` for the formula, and at `reference.py` for the model written plainly.

The files of this folder are the model of independent hyperedges, and `matching` adds degree matching to it.
`layout` arranges nodes and memberships so that both are fast.
`adapter` makes the model a generator that the jobs can fit, store and steer.
"""
