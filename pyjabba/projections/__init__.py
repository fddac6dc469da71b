"""Forecasts from fitted models, and the tables of stock status that advice rests on."""
