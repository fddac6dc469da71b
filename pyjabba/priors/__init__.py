"""Prior distributions, given directly or derived from life history."""
