"""Reading and writing data: time series, the inputs of a site, traces and the history."""
