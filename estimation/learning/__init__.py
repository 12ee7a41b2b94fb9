"""The third time scale: the cell model and the sensors' errors, learnt from everyday use."""
