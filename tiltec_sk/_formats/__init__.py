"""Decode one file into its values, their geometry, and what the file says of itself."""
