"""The HTML report of an assessment, with its PNG and CSV files."""
