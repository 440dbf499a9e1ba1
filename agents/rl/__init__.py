"""Reinforcement learning through Stable-Baselines3, which the `rl` extra installs."""
