"""Blobs that two attempts of a task write, while another task reads."""

import errno
from pathlib import Path

import pytest

from bandit_core.logs.storage.files import MountedFiles
from bandit_jobs.engines.blob_store import FolderBlobStore

BLOB = bytes(range(256)) * 100


@pytest.fixture
def blobs(tmp_path):
    store = FolderBlobStore(MountedFiles(), str(tmp_path))
    store["lane"] = BLOB
    return store


def test_a_reader_gets_the_whole_blob_in_the_middle_of_a_second_attempt(
    blobs, tmp_path, monkeypatch
):
    write, seen = Path.write_bytes, []

    def fails_halfway(path, content):
        write(path, content[: len(content) // 2])
        seen.append(blobs["lane"])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fails_halfway)
    with pytest.raises(OSError, match="No space"):
        blobs["lane"] = BLOB
    assert seen == [BLOB] == [blobs["lane"]]
    assert [path.name for path in tmp_path.glob("*/*")] == ["part.parquet"]


def test_a_mount_that_cannot_rename_is_written_in_place(blobs, tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(Path, "replace", unsupported)
    blobs["other"] = BLOB[::-1]
    assert blobs["other"] == BLOB[::-1]
    assert [path.name for path in tmp_path.glob("*/*")] == ["part.parquet"] * 2
