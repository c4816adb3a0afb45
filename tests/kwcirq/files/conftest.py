import pytest

import kwcirq


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Reads text or bytes through a file whose name says nothing of the format."""
    path = tmp_path_factory.mktemp("files") / "saved.dat"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return kwcirq.read_covariance(path, **options)

    return read
