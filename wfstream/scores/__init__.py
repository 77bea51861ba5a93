"""What a run earned, and what it could have earned."""
