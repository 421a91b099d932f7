"""The checkers that judge a chaos run against the safety rules."""
