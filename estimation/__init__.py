"""Cell models, filters, capacity, fitting and pack limits. No sockets, no clocks."""
