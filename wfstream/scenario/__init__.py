"""The typed scenario, and its file format."""
