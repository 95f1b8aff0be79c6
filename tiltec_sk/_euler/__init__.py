"""Family-wise p-values from the expected Euler characteristic."""
