"""Turn what users hold into one stack type that yields blocks of locations."""
