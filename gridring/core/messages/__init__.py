"""The messages between actors, by subject.

Fields that end in `_at_s` are stamps from a node's monotonic clock, which a unit's own actors
share. A sender on another computer quotes a stamp that it got from the receiver. So the receiver
always judges a message's age by its own clock.

A measured value is None if the device gave no trustworthy value.
"""
