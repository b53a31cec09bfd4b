"""What ``--affinity`` takes. This module imports nothing, so that the command's help can list the names at once."""

BINARY, NATIVE = "binary", "native"
LATENT_NAMES = ("latent", "latent-x", "latent-x+")
NAMES = (BINARY, NATIVE, "smooth", "bilinear", "neural", "category", "categorical", *LATENT_NAMES)
