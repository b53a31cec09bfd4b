"""Learns from one hypergraph whose nodes have attributes, and generates realistic new ones."""

import lazy_loader

# The names are listed in `__init__.pyi`. Loading JAX takes a second or two, which `noah --help` should not wait for.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
