"""Learners, and how a name becomes one."""
