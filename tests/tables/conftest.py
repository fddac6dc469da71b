import pytest

from pyjabba.tables.read import read_table


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as catch.csv, and read it."""

    def save_and_read(content, **options):
        path = tmp_path / "catch.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return save_and_read
