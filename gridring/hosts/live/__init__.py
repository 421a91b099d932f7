"""The live host: a process per actor, ZeroMQ between them, a supervisor per node."""
