"""Fine-mapping: how many foci explain an outcome, and where each may lie."""
