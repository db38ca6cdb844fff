"""The whole data folder as one zip file, and back."""

import hashlib
import json
import shutil
import sqlite3
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

from surgewatch.core.database import StorageError, storage_errors
from surgewatch.errors import InputError
from surgewatch.history import lock
from surgewatch.history.store.parquet import flush_to_disk
from surgewatch.history.store.tables import DATABASE_NAME

FORMAT_VERSION = 1
_MANIFEST = "surgewatch-backup.json"
_FOLDER = "data"
_TRANSIENT = ("-wal", "-shm", "-journal", ".partial", lock.SUFFIX)
_SET_ASIDE = "replaced-"
_OF_WRITING = (
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR_WRITE,
    sqlite3.SQLITE_IOERR_FSYNC,
    sqlite3.SQLITE_IOERR_TRUNCATE,
)
_ALL_COMPLAINTS = 2**31 - 1


def back_up(data_folder: Path, target: Path, now: datetime) -> int:
    """Write and verify a backup, also while the service runs. Returns the number of files in it."""
    if not data_folder.is_dir() or not any(_files(data_folder)):
        raise InputError("holds nothing to back up yet", data_folder)
    if target.exists():
        raise InputError("exists already; choose another name", target)
    if target.resolve().is_relative_to(data_folder.resolve()):
        raise InputError("lies inside the data folder, where it would be lost with it", target)
    if not target.absolute().parent.is_dir():
        raise InputError("its folder does not exist", target)
    with storage_errors(target), TemporaryDirectory(prefix=".backup-", dir=target.absolute().parent) as scratch:
        partial = Path(scratch, "backup.zip")
        # The lock keeps Parquet files from coming or going between the copy of their index and their own.
        with (
            lock.housekeeping(data_folder, wait=True),
            zipfile.ZipFile(partial, "w", strict_timestamps=False) as archive,
        ):
            digests = {}
            # The samples first: whatever they mark as analysed is then in the later copies of the other files.
            for path in sorted(_files(data_folder), key=lambda path: path.name != DATABASE_NAME):
                name = path.relative_to(data_folder).as_posix()
                if digest := _add(archive, path, f"{_FOLDER}/{name}", Path(scratch, "snapshot"), target):
                    digests[name] = digest
            manifest = {"format": FORMAT_VERSION, "created": now.isoformat(), "sha256": digests}
            archive.writestr(_MANIFEST, json.dumps(manifest, indent=1))
        _unpack(partial, None)
        flush_to_disk(partial)
        partial.replace(target)
        flush_to_disk(target)
    return len(digests)


def restore(source: Path, data_folder: Path, now: datetime, *, replace: bool = False) -> Path | None:
    """Fill a data folder from a backup. With `replace`, what it held moves to a folder inside it, which is returned."""
    if not source.is_file():
        raise InputError("there is no such file", source)
    with lock.exclusive(data_folder), lock.housekeeping(data_folder, wait=True), storage_errors(data_folder):
        present = [path for path in data_folder.iterdir() if _is_data(path.name) and path.suffix != lock.SUFFIX]
        if present and not replace:
            raise InputError("is not empty; give --replace to set its contents aside", data_folder)
        # Inside the folder, which may be a mount point or the only place that can be written.
        with TemporaryDirectory(prefix=".restore-", dir=data_folder) as scratch:
            _unpack(source, Path(scratch))
            aside = data_folder / f"{_SET_ASIDE}{now:%Y%m%dT%H%M%S.%f}" if present else None
            if aside:
                aside.mkdir()
                for path in present:
                    path.rename(aside / path.name)
            for path in list(Path(scratch).iterdir()):
                path.rename(data_folder / path.name)
    return aside


def _is_data(name: str) -> bool:
    return not name.startswith((_SET_ASIDE, ".restore-", "lost+found"))


def _files(folder: Path) -> Iterator[Path]:
    for entry in sorted(folder.iterdir()):
        if _is_data(entry.name):
            yield from _below(entry, {folder.resolve()})


def _below(path: Path, above: set[Path]) -> Iterator[Path]:
    """Also through links, as to an archive on a larger disk, but not round in a circle."""
    if path.is_dir() and path.resolve() not in above:
        for entry in sorted(path.iterdir()):
            yield from _below(entry, above | {path.resolve()})
    elif path.is_file() and not path.name.endswith(_TRANSIENT):
        yield path


def _add(archive: zipfile.ZipFile, path: Path, name: str, snapshot: Path, target: Path) -> str | None:
    """Returns the checksum, or None for a file that the service has just removed."""
    try:
        entry = zipfile.ZipInfo.from_file(path, name, strict_timestamps=False)
        if _is_database(path):
            _snapshot(path, snapshot, target)
            path = snapshot
        file = path.open("rb")
    except FileNotFoundError:
        return None
    entry.compress_type = zipfile.ZIP_STORED if name.endswith(".parquet") else zipfile.ZIP_DEFLATED
    digest = hashlib.sha256()
    with file, archive.open(entry, "w", force_zip64=True) as packed:
        while block := file.read(2**20):
            digest.update(block)
            packed.write(block)
    snapshot.unlink(missing_ok=True)
    return digest.hexdigest()


def _is_database(path: Path) -> bool:
    # By name where possible: closing a file drops the locks that SQLite holds on it in this process.
    if path.suffix in (".sqlite", ".sqlite3", ".db"):
        return True
    with path.open("rb") as file:
        return file.read(16) == b"SQLite format 3\x00"


def _snapshot(path: Path, snapshot: Path, target: Path) -> None:
    """The snapshot lies beside the target, so a failure to write is that disk's, and not the data folder's."""
    with storage_errors(target):
        copy = sqlite3.connect(snapshot)
    with closing(copy), storage_errors(path), closing(sqlite3.connect(path, 30)) as live:
        live.execute("SELECT count(*) FROM sqlite_master").fetchone()
        try:
            live.backup(copy)
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode not in _OF_WRITING:
                raise
            raise StorageError(f"{target}: cannot be written: its disk is full or failing") from error
        if damage := _damage(copy):
            raise StorageError(f"{path}: is damaged, so no backup was made ({damage})")


def _damage(database: sqlite3.Connection) -> str | None:
    """The first true complaint of SQLite's check.

    In a WITHOUT ROWID table whose columns are stored in another order than they are declared, such as `keeps`,
    SQLite 3.40 looks at a column that it has not read yet, and reports a NULL in every row. So the table is asked.
    """
    columns = "SELECT t.name, c.name FROM sqlite_master t, pragma_table_info(t.name) c WHERE t.type = 'table'"
    doubtful = {f"NULL value in {table}.{column}": (table, column) for table, column in database.execute(columns)}
    refuted = {"ok"}
    for (complaint,) in database.execute(f"PRAGMA quick_check({_ALL_COMPLAINTS})"):
        if complaint in refuted:
            continue
        if complaint not in doubtful or _holds_null(database, *doubtful[complaint]):
            return " ".join(str(complaint).split())[:200]
        refuted.add(complaint)
    return None


def _holds_null(database: sqlite3.Connection, table: str, column: str) -> bool:
    table, column = (name.replace('"', '""') for name in (table, column))
    # IS NULL would be answered from the column's NOT NULL, without a look at the rows.
    return bool(database.execute(f"""SELECT 1 FROM "{table}" WHERE typeof("{column}") = 'null' LIMIT 1""").fetchone())


def _unpack(source: Path, folder: Path | None) -> None:
    """Check every file against its checksum, and write it below `folder` if one is given."""
    try:
        with zipfile.ZipFile(source) as archive:
            manifest = json.loads(archive.read(_MANIFEST))
            if manifest["format"] > FORMAT_VERSION:
                raise InputError(f"was written by a newer surgewatch (format {manifest['format']})", source)
            for name, expected in manifest["sha256"].items():
                with archive.open(f"{_FOLDER}/{name}") as packed:
                    if hashlib.file_digest(packed, "sha256").hexdigest() != expected:  # type: ignore[arg-type]
                        raise InputError(f'is damaged: "{name}" does not match its checksum', source)
                if folder is not None:
                    _extract(archive, name, folder)
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError, AttributeError, RuntimeError):
        raise InputError("is damaged, or is not a surgewatch backup", source) from None


def _extract(archive: zipfile.ZipFile, name: str, folder: Path) -> None:
    path = folder / PurePosixPath(name)
    if not path.resolve().is_relative_to(folder.resolve()):
        raise ValueError(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    entry = archive.getinfo(f"{_FOLDER}/{name}")
    path.touch(entry.external_attr >> 16 & 0o666 | 0o600)  # private keys stay private
    with archive.open(entry) as packed, path.open("wb") as file:
        shutil.copyfileobj(packed, file)
    flush_to_disk(path)
