"""Reading users' files into observations."""
