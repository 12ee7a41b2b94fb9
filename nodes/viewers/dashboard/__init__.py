"""The live page: a node that keeps the history, a server, and the page's own files."""
