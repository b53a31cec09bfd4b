"""The report's plots, as functions that return Matplotlib figures."""

from noah_jax.report.plots.attributes import plot_attributes, plot_effects
from noah_jax.report.plots.structure import plot_loss, plot_structure

__all__ = ["plot_attributes", "plot_effects", "plot_loss", "plot_structure"]
