"""Search spaces: which locations are tested, how they hang together, and their maps."""
