"""Samplers. An engine returns draws of the free parameters and states, and nothing else."""
