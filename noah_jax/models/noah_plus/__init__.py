"""NoAH-plus, whose public names are in `noah_jax.noah_plus`.

To read the code, start at `params.py` for the formula, and at `reference.py` for the model written plainly.
The files of this folder are the model of independent hyperedges, and `matching` adds degree matching to it.
`model.py` makes it a generator that the jobs can fit, store and steer.
"""
