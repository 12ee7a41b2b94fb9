"""Nodes that pass the limits of the guard on to a charger or an inverter."""
