"""The default learner. docs/thompson.md explains the method; `learner.py` joins its parts."""

from wfstream.learners.thompson.learner import thompson

__all__ = ["thompson"]
