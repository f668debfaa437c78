"""Record what each use's values are of, what they are pooled over, and the group that they are."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.add_column("dataset_uses", sa.Column("quantity", sa.Text(), nullable=True))
    op.add_column("dataset_uses", sa.Column("pooled", sa.JSON(), nullable=True))
    op.add_column("dataset_uses", sa.Column("group_by", sa.Text(), nullable=True))
    op.add_column("dataset_uses", sa.Column("group_value", sa.Text(), nullable=True))
