"""The runner: budgets, archives, run folders, and comparisons on processes or a cluster."""
