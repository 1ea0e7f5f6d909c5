"""The thresholds of the nightly checks. A large value switches a check off."""

from typing import Annotated

from pydantic import Field

from ddbp_spark.config.section import Section


class Guards(Section):
    # Bid prices move about in proportion to the units sold, and should not move by over a tenth.
    volume_change: Annotated[float, Field(gt=0)] = 0.1
    # Just enough for every fare to be restated by a tenth, rounding included.
    fare_change: Annotated[float, Field(gt=0)] = 0.12
    # Of all units booked, so 0.1 is ten percentage points.
    cancelled_change: Annotated[float, Field(gt=0)] = 0.1
    # Well above a peak's three times, and well below the hundred of cents.
    fare_jump: Annotated[float, Field(ge=5)] = 20.0
    # Up to three pairs of equal rows are as likely to be couples.
    duplicate_bookings: Annotated[int, Field(ge=2)] = 8
    # Well above what a night's data and a rise in all fares do to a resource's bid prices.
    price_change: Annotated[float, Field(gt=0)] = 0.4
    # Where more of the resources are at fault, the whole run is held.
    max_held_share: Annotated[float, Field(ge=0, le=1)] = 0.25
