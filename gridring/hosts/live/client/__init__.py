"""The client with which the CLI and the web console query a running site and send it orders."""
