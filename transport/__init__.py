"""The msgpack codec and the links between nodes."""
