"""From tables and priors to the input of a model, and the equations of that model."""
