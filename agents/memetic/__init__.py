"""The default solver: annealing walkers and an archive, with moves chosen by their success."""
