"""How columns attract.

`affinity.py` says what an affinity is, and `forms` has the built-in ones. `choice.py` gives each column one,
`levels.py` makes a term of them, and `terms.py` evaluates a term for many nodes at once.
"""
