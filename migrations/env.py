"""Runs inside the locked transaction that `polyarm.store.opening` provides."""

from alembic import context

from polyarm.store import versions
from polyarm.store.tables import metadata

connection = context.config.attributes["connection"]
context.configure(connection=connection, target_metadata=metadata, version_table=versions.TABLE)
context.run_migrations()
