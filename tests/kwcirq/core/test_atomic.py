import os

import pytest

from kwcirq.core.atomic import write_atomically


def test_a_failed_write_loses_nothing(tmp_path, monkeypatch):
    path = tmp_path / "circuit.json"
    write_atomically(path, "old")

    def fail(descriptor):
        raise OSError("disk full")

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="disk full"):
        write_atomically(path, "new")
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"


def test_bad_places_are_named(tmp_path):
    with pytest.raises(ValueError, match="it is a folder"):
        write_atomically(tmp_path, "")
    with pytest.raises(ValueError, match="there is no folder"):
        write_atomically(tmp_path / "missing" / "file", "")
