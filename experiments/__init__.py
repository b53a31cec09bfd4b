"""Launchers for the paper's tables and figures, and the benchmarks. Run them with ``python -m``."""
