"""A fitted model on other nodes, or with other effects.

`donors.py` moves it to a user's nodes, and `scale.py` to any number of synthetic ones, which `nodes.py`
makes. `steer.py` sets how strongly a column draws nodes together, by the `goals.py` that the user asks for.
"""
