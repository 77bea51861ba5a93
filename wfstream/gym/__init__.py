"""A market as a Gymnasium environment. Importing this registers it, if Gymnasium is installed."""

from contextlib import suppress

ENVIRONMENT_ID = "wfstream/Waterfall-v0"

with suppress(ImportError):  # `make_env` says what to install
    import gymnasium

    gymnasium.register(ENVIRONMENT_ID, "wfstream.gym.environment:WaterfallEnv")
