"""Training a learner on events from real traffic."""
