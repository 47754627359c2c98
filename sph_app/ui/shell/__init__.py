"""The main window, and what ties its parts to a session."""
