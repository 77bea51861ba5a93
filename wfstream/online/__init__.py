"""Training a learner on events from real traffic.

`learn` reads the input. A `Trainer` builds the learner, and restores and saves its state. A `LearnerDriver`
shows it each event, once `eventlog/repair.py` has completed them. `inference` stands in for a scenario.
"""
