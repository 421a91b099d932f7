"""The files that a run writes: its trace, its summary, and its report with charts."""
