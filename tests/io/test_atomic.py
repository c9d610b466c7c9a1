import pytest

from scbdgm.io._atomic import atomic_write


def test_target_appears_only_at_the_end_with_usual_permissions(tmp_path):
    target = tmp_path / "t.csv.gz"
    with atomic_write(target) as temporary:
        temporary.write_text("new")
        assert temporary.suffixes == target.suffixes
        assert not target.exists()
    assert list(tmp_path.iterdir()) == [target]
    (tmp_path / "plain").write_text("")
    assert target.stat().st_mode == (tmp_path / "plain").stat().st_mode


@pytest.mark.parametrize("failure", [OSError, KeyboardInterrupt])
def test_failure_leaves_the_old_file_and_nothing_else(write, failure):
    target = write("old")

    def fail_halfway():
        with atomic_write(target) as temporary:
            temporary.write_text("half")
            raise failure

    with pytest.raises(failure):
        fail_halfway()
    assert {path: path.read_text() for path in target.parent.iterdir()} == {target: "old"}


def test_links_and_permissions_survive(tmp_path, write):
    target = write("old")
    target.chmod(0o640)
    (tmp_path / "link.csv").symlink_to(target)
    with atomic_write(tmp_path / "link.csv") as temporary:
        temporary.write_text("new")
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o640)


def test_the_scratch_folder_is_no_more_private_than_any_other(tmp_path):
    """On Windows a file keeps the access rights of the folder in which it was made."""
    (tmp_path / "plain").mkdir()
    with atomic_write(tmp_path / "t.csv") as temporary:
        temporary.touch()
        assert temporary.parent.stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_other_folders_are_never_replaced_or_created(tmp_path, write):
    write("precious")
    with pytest.raises(ValueError, match="a folder has that name"), atomic_write(tmp_path):
        pass
    with pytest.raises(FileNotFoundError, match="Create it"), atomic_write(tmp_path / "absent" / "t.csv"):
        pass
