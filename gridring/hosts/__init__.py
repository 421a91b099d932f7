"""The actor interface and the two hosts that carry it out."""
