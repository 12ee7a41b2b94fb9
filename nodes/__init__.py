"""The graph's nodes, and the loop that runs them."""
