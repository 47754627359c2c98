"""What the views and figures draw."""
