"""NoAH and NoAHFit (Chun et al., ICDM 2025)."""
