"""Files that are written whole or not at all."""

import os
import secrets
import shutil
from contextlib import suppress
from pathlib import Path

from .errors import CrcError

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike) -> None:
    target = Path(os.path.realpath(Path(path).expanduser()))
    if target.is_dir():
        raise CrcError(f"Cannot write {target}: it is a folder. Give a file name.")
    if target.exists() and not os.access(target, os.W_OK):
        raise CrcError(f"Cannot write {target}: it is read-only. Change its permissions, or give another name.")
    if target.exists() and not target.is_file():  # a device or a pipe is written in place
        return
    if not target.parent.is_dir() or not os.access(target.parent, os.W_OK):
        raise CrcError(f"Cannot write {target}: the folder {target.parent} is missing or read-only.")


def _copy_permissions(source: Path, copy: Path) -> None:
    """Before anything is written, so that a private file's content is never open to others."""
    if hasattr(os, "chown"):
        status = source.stat()
        for owner in (status.st_uid, -1):  # only root may give a file away, but others may keep its group
            with suppress(OSError):
                os.chown(copy, owner, status.st_gid)
    with suppress(OSError):  # some file systems have no permissions
        shutil.copymode(source, copy)


def write_atomically(path: PathLike, content: bytes) -> None:
    check_writable(path)
    target = Path(path).expanduser().resolve()
    temporary = target.with_name(f".crcfast-{secrets.token_hex(8)}.tmp")
    try:
        if target.exists() and not target.is_file():  # a device or a pipe must not be replaced
            target.write_bytes(content)
            return
        with temporary.open("xb") as file:
            if target.exists():
                _copy_permissions(target, temporary)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except OSError as error:
        raise CrcError(f"Cannot write {target}: {error.strerror or error}. Any earlier file is unchanged.") from error
    finally:
        temporary.unlink(missing_ok=True)
