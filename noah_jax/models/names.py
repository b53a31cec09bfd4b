"""What ``--model`` takes. This module imports nothing, so that the command's help can list the names at once."""

MODELS = ("noah", "noah-cf", "noah-plus", "maxent")
BASELINES = ("hypercl", "hyperlap", "hyperpa", "hyperff", "hyper-dk", "thera", "hycosbm", "hyrec")

DEFAULT = "noah"
# The closest fit on most data, and so the one to try when another fails.
FALLBACK = "noah-plus"
# `noah run` fits both unless it is told which, and keeps the closer.
CONTENDERS = (DEFAULT, FALLBACK)
# Keeps degrees and sizes and ignores attributes, so it shows what a distance is worth.
REFERENCE = "hypercl"
