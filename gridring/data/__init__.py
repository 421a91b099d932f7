"""Reading and writing data: time series, input files, simulation traces and recorded history."""
