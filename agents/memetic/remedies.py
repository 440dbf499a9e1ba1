"""Other names for what `guided_moves` defines, which released programs may import."""

from agents.memetic.guided_moves import Refill, Renew, Widen
from agents.memetic.guided_moves import guided_moves_for as remedies_for

__all__ = ["Refill", "Renew", "Widen", "remedies_for"]
