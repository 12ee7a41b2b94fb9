"""Message types, their codec, topics and the ZeroMQ bus."""
