"""How good a front is, and what has been published for each built-in problem."""
