import numpy as np
import pandas as pd

import ddbp_spark
from tests.support import ROOT, needs_data, stored


@needs_data
def test_real_hotel_bookings(spark, tmp_path):
    result = ddbp_spark.run(
        ddbp_spark.load_config(ROOT / "conf" / "hotel.yaml", [f"output={tmp_path}"]), spark
    )
    assert (result.rows.read, result.rows.used) == (119_390, 74_485)
    assert result.validation_error < result.baseline_error
    table = stored({"output": tmp_path}, "bid_prices").query(
        "resource == 'Resort Hotel' and lead_time == 90"
    )
    by_month = (
        table["bid_prices"].map(np.mean).groupby(pd.to_datetime(table["departure"]).dt.month).mean()
    )
    assert by_month[8] > 3 * by_month[1]
