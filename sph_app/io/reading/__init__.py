"""From described images to pixels in memory, with what is known of their validity."""
