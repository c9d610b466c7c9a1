import anndata as ad
import pytest

from scbdgm.cli._h5ad import writable_text


@pytest.fixture
def any_version():
    """Let every supported anndata write files, also under pandas 3 and in zarr's format 3."""
    choice = {"zarr_write_format": 3} if hasattr(ad.settings, "zarr_write_format") else {}  # gone in anndata 0.14
    with writable_text(), ad.settings.override(**choice):
        yield


@pytest.fixture
def write(tmp_path):
    """Save text or bytes exactly as given and return the path."""

    def save(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save
