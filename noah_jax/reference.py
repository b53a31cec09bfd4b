"""The models written plainly, for reading and for checking. NoAH-plus's are under ``plus``."""

from noah_jax.models.noah.reference import Factor, Noah, from_params, log_prob, loss, p, q, sample
from noah_jax.models.noah_plus import reference as plus

__all__ = ["Factor", "Noah", "from_params", "log_prob", "loss", "p", "plus", "q", "sample"]
