"""Study designs: what the labels would be if no location mattered."""
