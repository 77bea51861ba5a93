"""A Gymnasium agent that tries a few waterfalls, and plays the one that has earned most.

It needs the extra "gym".
"""

import numpy as np

import wfstream as wf

env = wf.make_env("synthetic", requests=6000)
prices = [0.1, 0.3, 0.5, 0.7, 0.9]
actions = [env.unwrapped.action_of([wf.Line("high", price)]) for price in prices]
plays = np.zeros(len(actions))
rewards = np.zeros(len(actions))

observation, info = env.reset(seed=1)
truncated = False
while not truncated:
    # UCB1: the mean reward, and a bonus that shrinks as an action is played.
    bonus = np.sqrt(2 * np.log(plays.sum() + 1) / (plays + 1e-9))
    choice = np.argmax(rewards / (plays + 1e-9) + bonus)
    observation, reward, terminated, truncated, info = env.step(actions[choice])
    plays[choice] += 1
    rewards[choice] += reward

for price, count, total in zip(prices, plays, rewards, strict=True):
    print(f"high @ {price}: {count:5.0f} plays, mean reward {total / count:.3f}")
