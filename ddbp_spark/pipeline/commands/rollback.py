"""`ddbp rollback`: back to the publication before the live one, in the table and the alias."""

from ddbp_spark.errors import DataError
from ddbp_spark.pipeline.runtime.tables import BID_PRICES
from ddbp_spark.pipeline.steps.context import Context
from ddbp_spark.pipeline.steps.promotion import as_champion
from ddbp_spark.pipeline.steps.publications import model_of, publications


def rollback(job: Context) -> None:
    standing = publications(job.tables)
    if len(standing) < 2:
        raise DataError("There is no earlier publication to go back to.")
    earlier = standing[1]
    with as_champion(job, job.registry.version(model_of(job.tables, earlier))):
        job.tables.restore(BID_PRICES, earlier.version)
    job.result.gate = "the champion again"
    job.note_tables(BID_PRICES)
