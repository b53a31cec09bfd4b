"""The ``noah`` command.

`main.py` runs it. `help.py` lists the commands, and `flags.py` their flags. Their work is in `fitting.py`,
`sampling.py` and `inspecting.py`, which are imported only when they run, so the help does not wait for JAX.
"""
