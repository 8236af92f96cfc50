"""Changes the past, by import and by recompute."""
