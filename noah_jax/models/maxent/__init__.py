"""The maximum-entropy generator: of all hypergraphs with given degrees and sizes, a random one that has given sums.

P(H) ∝ exp Σ_e |e| θ · φ(e), where φ describes the attributes in a hyperedge. At θ = 0 it is the configuration model.
It knows the real hyperedges only by their sizes, the degrees and Σ φ, so noise on those makes all else private.

Start with `reference.py`. `features.py` defines φ, `summary.py` is what a fit keeps, and `sampler.py` steers the
`chain.py` until it has that. `model.py` makes it a generator. `privacy/` protects a hyperedge, and
`node_privacy/` a node.
"""
