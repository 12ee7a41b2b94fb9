"""The page that `cellgraph estimate --report` writes."""
