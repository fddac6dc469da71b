"""R's serialization format, as described in "R Internals", section 1.8."""
