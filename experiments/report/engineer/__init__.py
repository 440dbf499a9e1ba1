"""The report on a single run, for the engineer who must sign its design."""
