"""What the user is doing, without Qt."""
