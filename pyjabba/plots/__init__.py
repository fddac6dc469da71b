"""Figures. They show numbers that are computed elsewhere."""
