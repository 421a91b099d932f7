"""The messages between actors, by subject.

Fields that end in `_at_s` are stamps of a node's monotonic clock. A unit's own actors share a
node, so they share that clock. A sender on any other computer quotes a stamp that it
got from the receiver. Either way the receiver judges age on its own clock.

A measured value is None where the device gave none that can be trusted.
"""
