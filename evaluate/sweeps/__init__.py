"""Grids of evaluations."""
