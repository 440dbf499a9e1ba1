"""Each pipe's options in order of capacity. Environments need them too, so `wdsenv` has them."""

from wdsenv.problem.ladders import CLOSED, Ladders

__all__ = ["CLOSED", "Ladders"]
