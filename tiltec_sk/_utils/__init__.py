"""Messages, limits, tasks and rules that every part shares."""
