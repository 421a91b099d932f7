"""What commands and the console use to query a running site and to give it orders."""
