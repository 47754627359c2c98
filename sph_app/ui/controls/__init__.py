"""What all parts of the window are made from: theme, small widgets, commands, preferences."""
