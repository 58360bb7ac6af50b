"""Pause a SimPy model between events, and read what it shows meanwhile."""
