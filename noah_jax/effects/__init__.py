"""What draws nodes together: a Poisson regression of who is whose partner on who is alike.

Read `regression.py` first. `partners.py` sums over the pairs that meet, and `pair_sums.py` over all pairs.
`associations.py` fits a whole table.
"""
