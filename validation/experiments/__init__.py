"""The simulation experiments of the papers, for the studies and benchmarks that run them."""
