"""The numbers that define degree matching. The plain process and the fast one share them."""

# What is left of a spent node's weight. It lets every hyperedge reach its size, and keeps the last ones
# from being filled with whichever nodes are left over.
SPENT_SHARE = 0.01
# Hyperedges are made in the order of uniform numbers, so that no size gets the leftovers. Those of pairs and
# singletons are this much higher, since real ones often lie within larger hyperedges.
PAIR_DELAY = 0.7
# So many members of an earlier hyperedge are tried before it counts as used up.
REUSE_TRIES = 4
# Where few sets are left, a repeat has to be let through in the end. Reuse, which makes repeats, stops halfway.
MOST_REFUSALS = 12
