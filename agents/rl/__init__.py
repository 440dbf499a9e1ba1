"""Reinforcement learning: on whole designs in `one_shot`, and in steps with Stable-Baselines3."""
