import sqlalchemy as sa

from service.jobs.results import result_table

evaluations = result_table(
    "evaluations", sa.Column("forecasts", sa.LargeBinary, nullable=False), of_portfolios=True
)
