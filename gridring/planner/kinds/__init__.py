"""What each kind of unit of a topology adds to a planner's site."""
