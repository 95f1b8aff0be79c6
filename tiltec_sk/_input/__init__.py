"""The one way in: from whatever users hold to a checked stack on a space."""
