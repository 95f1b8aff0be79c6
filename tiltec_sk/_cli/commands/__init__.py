"""One module a command. Its `run` gets the flags, and a list that collects the warnings."""
