"""Runs inside the locked transaction that `polyarm.store.opening` provides."""

from alembic import context

from polyarm.store.tables import metadata

context.configure(connection=context.config.attributes["connection"], target_metadata=metadata)
context.run_migrations()
