"""From users' files to scenarios and advice."""
