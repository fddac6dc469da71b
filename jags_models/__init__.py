"""JAGS model text, built from small options objects."""
