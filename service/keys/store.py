"""Makes and revokes keys. Only a key's hash is stored."""

import hashlib
import secrets

import sqlalchemy as sa

from service.core.database import now
from service.core.problems import ConflictError, NotFoundError
from service.keys.tables import api_keys

SCOPES = ("read", "write", "admin")  # each includes those before it


def digest(key: str) -> str:
    """A key holds 256 random bits, so a fast unsalted hash is enough."""
    return hashlib.sha256(key.encode()).hexdigest()


def create_key(connection: sa.Connection, name: str, scope: str) -> str:
    key = f"volcast_{secrets.token_urlsafe(32)}"
    row = {"id": secrets.token_hex(6), "name": name, "scope": scope, "created_at": now()}
    connection.execute(api_keys.insert(), {**row, "digest": digest(key)})
    return key


def revoke_key(connection: sa.Connection, which: str) -> str:
    """Revoke a key by its id, its name or the key itself. Returns its id."""
    named = (api_keys.c.id == which) | (api_keys.c.name == which)
    live = sa.select(api_keys.c.id).where(api_keys.c.revoked_at.is_(None))
    ids = connection.scalars(live.where(named | (api_keys.c.digest == digest(which)))).all()
    if not ids:
        raise NotFoundError("no live key has that id or name. `volcast keys list` shows them.")
    if len(ids) > 1:
        raise ConflictError(f"several keys have that name. Give one id: {', '.join(ids)}.")
    connection.execute(api_keys.update().where(api_keys.c.id == ids[0]).values(revoked_at=now()))
    return str(ids[0])


def live_scopes(connection: sa.Connection) -> dict[str, str] | None:
    """The scope of each live key's digest; None if no key has ever been created."""
    rows = connection.execute(sa.select(api_keys)).all()
    return {row.digest: row.scope for row in rows if row.revoked_at is None} if rows else None
