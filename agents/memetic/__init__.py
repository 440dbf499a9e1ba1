"""A memetic algorithm for water networks: annealing walkers, an archive and hydraulic moves.

Read `agent.py` first: it is the whole method, and calls on the rest in this order.

| Step | Files |
|---|---|
| Representation | `genome.py` |
| Initialisation | `seeds.py`, with `trees.py`; `feasibility.py` if no seed is feasible |
| Selection | `walkers.py`, and `selection.py` for the archive |
| Variation | `breeder.py` draws a move for each child, and `visited.py` bars repeats |
| Moves on any variable | `moves.py`; `guided_moves.py` read an extended run |
| Moves on a few pipes | `pipe_moves.py`, with `perturbations.py`, `estimate.py` and `model.py` |
| A move on many pipes | `resizing.py`, with `sensitivity.py` and `elimination.py` |
"""
