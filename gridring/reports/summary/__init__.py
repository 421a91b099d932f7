"""The figures and verdicts of a run, which are computed from the rows of its trace."""
