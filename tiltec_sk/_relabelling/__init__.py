"""Family-wise p-values by counting relabellings."""
