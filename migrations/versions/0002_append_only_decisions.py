"""Make decisions append-only, in the database itself."""

from alembic import op

revision = "0002"
down_revision = "0001"

MESSAGE = "decisions are append-only: add a new one with tracker choose"


def upgrade() -> None:
    if op.get_bind().dialect.name == "postgresql":
        op.execute(
            "CREATE FUNCTION tracker_refuse_change() RETURNS trigger LANGUAGE plpgsql "
            f"AS $$ BEGIN RAISE EXCEPTION '{MESSAGE}'; END $$"
        )
        op.execute(
            "CREATE TRIGGER decisions_append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON decisions "
            "FOR EACH STATEMENT EXECUTE FUNCTION tracker_refuse_change()"
        )
        return
    # INSERT OR REPLACE deletes without firing a delete trigger.
    replaces = "WHEN EXISTS (SELECT 1 FROM decisions WHERE id = NEW.id OR uuid = NEW.uuid)"
    for event, condition in (("update", ""), ("delete", ""), ("insert", replaces)):
        op.execute(
            f"CREATE TRIGGER decisions_no_{event} BEFORE {event} ON decisions {condition} "
            f"BEGIN SELECT RAISE(ABORT, '{MESSAGE}'); END"
        )
