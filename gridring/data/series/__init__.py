"""Reading time series from CSV and Excel files, in the many layouts that publishers use."""
