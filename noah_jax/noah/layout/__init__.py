"""Arranges hyperedges in blocks of flat index lists, so that the likelihood visits no absent member."""
