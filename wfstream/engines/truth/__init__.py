"""The true demand of a scenario, which only yardsticks and the Offline baselines may see."""
