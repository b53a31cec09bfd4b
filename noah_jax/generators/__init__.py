"""One small interface over every model, and the table from name to generator."""
