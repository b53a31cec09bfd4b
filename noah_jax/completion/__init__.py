"""Who else belongs in a group? This names the missing member of a partial hyperedge, from the real hyperedges.

`evidence.py` lays those out as sparse tables. From them, `features.py` picks a group's candidates and describes each.
`network.py` turns that into probabilities, and `fitting.py` trains it on members that are hidden for the purpose.
"""
