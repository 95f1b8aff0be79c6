"""From scores and a correction to decisions."""
