"""Where in an image an outcome is decided, with the family-wise error rate held."""
