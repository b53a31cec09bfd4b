import pytest

import noah_jax


@pytest.fixture
def read(tmp_path):
    """Writes files, and reads the first of them with the second as its attribute table."""

    def write_and_read(edges, table=None, name="edges.csv", **options):
        for path, data in ((tmp_path / name, edges), (tmp_path / "table.csv", table)):
            if data is not None:
                path.write_bytes(data if isinstance(data, bytes) else data.encode())
        return noah_jax.read(tmp_path / name, attributes=table and tmp_path / "table.csv", **options)

    return write_and_read
