"""The result that users get: its settings, its tables and their wording."""
