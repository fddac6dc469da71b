"""From draws to the tables of a fit, for every engine and model."""
