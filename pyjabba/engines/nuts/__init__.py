"""The NUTS engine. ``target`` says how to add a model."""
