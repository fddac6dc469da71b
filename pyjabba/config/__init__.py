"""Reading TOML files."""
