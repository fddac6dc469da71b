"""JAGS model text, built from small options objects.

A block is a piece of JAGS code about one thing, such as the prior on psi. Each model's module
picks the blocks that its options call for. No user's text ever enters a model.
"""
