"""How columns attract.

`affinity.py` says what an affinity is. `tables.py` has the paper's, and `forms.py` the other built-in ones. `choice.py`
gives each column one and makes a term of them, and `terms.py` evaluates a term for many nodes at once.
"""
