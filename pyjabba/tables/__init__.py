"""Users' tables: reading them, and lining them up by year."""
