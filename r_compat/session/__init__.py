"""R itself, through rpy2. Values cross in R's serialized form, never as R source."""
