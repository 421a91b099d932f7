"""The actor that serves the web console, its API and its metrics."""
