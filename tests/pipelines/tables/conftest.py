import pytest

from pipelines.tables import open_table


@pytest.fixture
def saved(tmp_path):
    """Save text or bytes as table.csv, and open it."""

    def save(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return open_table(path, **options)

    return save
