import numpy as np
import pandas as pd
import pytest

import ddbp_spark
from tests.support import ROOT, needs_data, stored


@needs_data
def test_real_hotel_bookings(spark, compiled, tmp_path):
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
    assert by_month[8] > 2 * by_month[1]
    # In the data, the last 90 days brought 23.4 a room in January 2017, and 77.8 in August.
    assert by_month[[1, 8]].tolist() == pytest.approx([23.4, 77.8], rel=0.25)
