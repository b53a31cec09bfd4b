"""The core: a union of minimal hitting sets. `split.py` finds it in memory, and `streamed.py` in passes over pieces."""
