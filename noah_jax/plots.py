"""The report's plots, as functions that return Matplotlib figures."""

from noah_jax.report.attribute_plots import plot_attributes, plot_effects
from noah_jax.report.structure_plots import plot_loss, plot_structure

__all__ = ["plot_attributes", "plot_effects", "plot_loss", "plot_structure"]
