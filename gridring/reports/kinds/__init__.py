"""The report summaries for each kind of unit. `gridring.core.kinds` lists the kinds."""
