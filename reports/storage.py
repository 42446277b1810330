"""Where a study folder's trials are kept: its own SQLite file, or a database server."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import optuna
import sqlalchemy
from sqlalchemy.exc import ArgumentError, SQLAlchemyError

from reports.study_folder import DATABASE, RECORD
from tracker.errors import InputError
from tracker.files.atomic import write_text
from tracker.files.output_folder import read_record

FORMAT_VERSION = 2  # 2: trials may be unchecked, and a study has extra runs
_SECRET_OPTIONS = ("password", "sslpassword")
_SQLITE_WAIT_SECONDS = 60  # the dashboard may be reading
_SERVER_WAIT_SECONDS = 15


@dataclass(frozen=True)
class Storage:
    folder: Path
    server: sqlalchemy.URL | None = field(repr=False)  # it may hold a password

    @classmethod
    def of(cls, folder: Path, url: str | None = None) -> "Storage":
        """`url`, else the server that the folder names, else the folder's own file."""
        if (folder / RECORD).is_file():
            recorded = read_record(folder / RECORD, FORMAT_VERSION).get("storage")
            if url and not recorded and (folder / DATABASE).exists():
                raise InputError(
                    f"{folder}: keeps its studies in {DATABASE}. Leave out --storage, or choose another folder."
                )
            url = url or recorded
        return cls(folder, _parse(url) if url else None)

    def __str__(self) -> str:
        """Never with a password."""
        if self.server is None:
            return str(self.folder / DATABASE)
        url = self.server.difference_update_query(_SECRET_OPTIONS)
        public = sqlalchemy.URL.create(url.drivername, url.username, None, url.host, url.port, url.database, url.query)
        return public.render_as_string()

    def record(self) -> None:
        content = {"format_version": FORMAT_VERSION, "storage": self.server and str(self)}
        write_text(self.folder / RECORD, json.dumps(content, indent=1) + "\n")

    @contextmanager
    def opened(self) -> Iterator[optuna.storages.RDBStorage]:
        """The database. Its failures inside the block become one message."""
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        options: dict[str, Any]
        if self.server is None:
            # The path stays out of the URL, whose quoting differs between SQLAlchemy 2.0 and 2.1.
            path = (self.folder / DATABASE).absolute()
            connect = partial(sqlite3.connect, path, timeout=_SQLITE_WAIT_SECONDS, check_same_thread=False)
            url, options = f"sqlite:///{DATABASE}", {"creator": connect}
        else:
            url = self.server.render_as_string(hide_password=False)
            options = {"connect_args": {"connect_timeout": _SERVER_WAIT_SECONDS}, "pool_pre_ping": True}
        database = None
        try:
            database = optuna.storages.RDBStorage(url, engine_kwargs=options)
            yield database
        except ImportError:
            if database is not None:
                raise
            raise InputError(
                "--storage needs a PostgreSQL driver. Install the extra: pip install '.[cluster]'"
            ) from None
        except (SQLAlchemyError, optuna.exceptions.StorageInternalError) as error:
            raise InputError(self._explain(error)) from None
        finally:
            if database is not None:
                database.remove_session()
                database.engine.dispose()

    def _explain(self, error: BaseException) -> str:
        while error.__cause__ is not None:
            error = error.__cause__
        reason = str(error).partition("\n")[0]
        if self.server is None:
            return f"{self}: {reason}. Check the free space and the permissions; restore the file if it is damaged."
        for secret in filter(None, [self.server.password, *map(self.server.query.get, _SECRET_OPTIONS)]):
            reason = reason.replace(str(secret), "***")
        return f"{self}: {reason}. Check the server, and give its password in --storage or in PGPASSWORD."


def _parse(url: str) -> sqlalchemy.URL:
    # The URL is never repeated in a message: a malformed one may hold its password anywhere.
    problem = InputError(
        "--storage: not of the form postgresql://USER:PASSWORD@HOST:PORT/DATABASE. "
        "Write @, / and ? in a password as %40, %2F and %3F."
    )
    try:
        parsed = sqlalchemy.make_url(url)
    except (ArgumentError, ValueError):
        raise problem from None
    if parsed.get_backend_name() not in ("postgresql", "postgres") or "@" in f"{parsed.host}{parsed.database}":
        raise problem
    return parsed.set(drivername="postgresql+psycopg")
