"""How messages travel: sockets, numbered streams and flow control."""
