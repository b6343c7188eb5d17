"""Alembic's entry point. `nethash.store.migrate` supplies the connection and its transaction."""

from alembic import context

from nethash.store.tables import schema

context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=schema,
    transactional_ddl=True,
    render_as_batch=True,
)
context.run_migrations()
