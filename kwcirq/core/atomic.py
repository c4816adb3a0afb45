"""Writing a file so that it is either whole or untouched."""

import os
import shutil
import uuid
from collections.abc import Iterable
from pathlib import Path


def check_writable(path: str | os.PathLike[str]) -> Path:
    """Refuses an output path before any work is spent on what would go there."""
    target = Path(path)
    if target.is_dir():
        raise ValueError(f"Cannot write {path}: it is a folder. Name a file.")
    if not target.parent.is_dir():
        raise ValueError(f"Cannot write {path}: there is no folder {target.parent}. Create it.")
    if target.exists() and not target.is_file():
        raise ValueError(f"Cannot write {path}: it is not a regular file. Name one that is.")
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise ValueError(f"Cannot write {path}: permission denied. Choose another place.")
    return target


def write_atomically(path: str | os.PathLike[str], content: str | bytes | Iterable[str]) -> None:
    """Writes bytes, or text or pieces of it as UTF-8, through a temporary file beside it."""
    target = check_writable(path).resolve()  # a symbolic link keeps pointing at the result
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("xb") as file:
            if isinstance(content, bytes):
                file.write(content)
            else:
                file.writelines(map(str.encode, [content] if isinstance(content, str) else content))
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)
