"""The public way to get a Gymnasium environment, which can be imported without Gymnasium."""

import dataclasses
from typing import TYPE_CHECKING

from wfstream.engines.user_networks import NetworkSources
from wfstream.errors import InputError
from wfstream.gym import ENVIRONMENT_ID
from wfstream.home import expanding_home
from wfstream.scenario.reading import ScenarioSource

if TYPE_CHECKING:
    from wfstream.gym.environment import WaterfallEnv


@expanding_home
def make_env(
    scenario: ScenarioSource, *, requests: int | None = None, networks: NetworkSources | None = None
) -> "WaterfallEnv":
    """Make a Gymnasium environment in which each step sells one request down the action's waterfall.

    `reset(seed=S)` meets the demand of `run(seed=S)`. `env.unwrapped.action_of(lines)` gives the action for a
    waterfall on the price grid.

    Args:
        scenario: A `Scenario`, a file, a bundled name, or a dictionary laid out like the file.
        requests: The length of an episode, in place of the scenario's number.
        networks: Your own, by their names in the scenario, as for `run`.

    Example:
        >>> import wfstream as wf
        >>> env = wf.make_env("synthetic", requests=1)
        >>> observation, info = env.reset(seed=1)
        >>> action = env.unwrapped.action_of([wf.Line("high", 0.1)])
        >>> observation, reward, terminated, truncated, info = env.step(action)
        >>> reward, truncated
        (0.1, True)
    """
    try:
        import gymnasium
    except ImportError:
        remedy = 'Install wfstream with its extra "gym", or run `pip install gymnasium`.'
        raise InputError("Gymnasium is not installed", remedy) from None
    from wfstream.gym.environment import WaterfallEnv

    env = WaterfallEnv(scenario, requests=requests, networks=networks)
    arguments = {"scenario": scenario, "requests": requests, "networks": networks}
    env.spec = dataclasses.replace(gymnasium.spec(ENVIRONMENT_ID), kwargs=arguments)
    return env
