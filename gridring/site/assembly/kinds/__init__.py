"""The factories that build actor settings, one for each kind of unit, such as a battery."""
