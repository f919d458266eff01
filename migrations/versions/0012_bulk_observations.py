"""On Postgres, a trigger removes a deleted series' observations, in place of a foreign key.

Checking that key row by row took two thirds of a large upload. No row can miss its series without
it, since every writer holds the series' lock.
"""

from alembic import op

revision = "0012"
down_revision = "0011"


def upgrade() -> None:
    if op.get_bind().dialect.name != "postgresql":
        return
    op.execute(
        "CREATE OR REPLACE FUNCTION delete_observations() RETURNS trigger LANGUAGE plpgsql AS"
        " $$ BEGIN DELETE FROM observations WHERE series_key = OLD.key; RETURN NULL; END $$"
    )
    op.execute(
        "CREATE TRIGGER delete_observations AFTER DELETE ON series"
        " FOR EACH ROW EXECUTE FUNCTION delete_observations()"
    )
    op.drop_constraint("fk_observations_series_key", "observations", type_="foreignkey")
