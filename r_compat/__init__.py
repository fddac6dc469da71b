"""R and Stock Synthesis formats as plain Python data, and R itself through rpy2."""
