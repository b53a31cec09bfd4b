"""The ``noah`` command.

`main.py` runs it. `table.py` lists the commands, `flags.py` their flags, and `help.py` shows both. `commands` has a
module for each, which is imported only when it runs: nothing here loads JAX before it is needed.
"""
