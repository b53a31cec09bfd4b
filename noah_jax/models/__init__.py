"""The models, each in a folder, and what they share.

`generator.py` says what the jobs need of a model, and `table.py` finds one by its name.
"""
