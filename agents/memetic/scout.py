"""Other names for what `feasibility` defines, which released programs may import."""

from agents.memetic.feasibility import RESTART
from agents.memetic.feasibility import FeasibilitySearch as Scout

__all__ = ["RESTART", "Scout"]
