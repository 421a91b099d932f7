"""The rules that dispatch a fleet, run by a central coordinator or by a token ring of peers."""
