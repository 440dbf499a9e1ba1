"""A fast, approximate solver for steady loadings, which works on 16 designs at once.

Read it in this order:

- `simulator`: stands in for EPANET's simulator, and hands doubtful designs back to it.
- `model`: what is read from the network, and what the solver cannot model.
- `batch`: the compiled loop over designs, and `work`, its memory.
- `newton`: the hydraulic solver, with `headloss`, `valves`, `equations` and `skeleton`.
- `margins`: when a design is too near a limit to be judged here.
- `lanes`: the arithmetic on several designs at once.

The subfolder `timetables` stands apart: it screens pump timetables, by another method.
"""
