import anndata as ad
import pytest

from scbdgm.cli._h5ad import writable_text


@pytest.fixture
def any_version():
    """Let every supported anndata write files, also under pandas 3 and in zarr's format 3."""
    with writable_text(), ad.settings.override(zarr_write_format=3):
        yield


@pytest.fixture
def write(tmp_path):
    """Save text or bytes exactly as given and return the path."""

    def save(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save
