"""Writes a file so that no failure can leave half of it."""

import os
import secrets
import shutil
from pathlib import Path


def replace_file(path: Path, content: bytes) -> None:
    """Whenever the process dies, the path holds the whole of either the old content or the new."""
    temporary = neighbour(path)
    try:
        with temporary.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, temporary)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def neighbour(path: Path) -> Path:
    """An unused name in the same folder, from which a rename is atomic."""
    return path.with_name(f".rtr-{secrets.token_hex(8)}.tmp")
