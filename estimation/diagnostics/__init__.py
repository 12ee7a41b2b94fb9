"""Warnings about cells that change, or differ from their neighbours."""
