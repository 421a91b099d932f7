"""The `gridring` command line, with one thin module for each command."""
