"""Pooling many assessments into one statement of stock status."""
