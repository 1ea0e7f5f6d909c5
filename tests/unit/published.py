"""`bid_prices` tables on disk, written commit by commit as Delta's protocol describes them."""

import datetime as dt
import json
import struct
import uuid
import zlib

import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import Schema

DAY, TODAY = dt.date(2026, 5, 1), dt.date(2026, 4, 25)
STATE = ["held", "expected_shows", "authorised"]
_TYPES = {
    pa.string(): ["resource", "dimension", "time_unit", "model_version", "override"],
    pa.date32(): ["departure", "as_of"],
    pa.int32(): ["lead_time", "first_dcp"],
    pa.float64(): ["capacity", *STATE, "mean_bid_price", "base_bid_price"],
    pa.list_(pa.float64()): ["bid_prices", "overbooking_prices", "bucket_edges"],
}
_LIVE = pa.schema((name, kind) for kind, names in _TYPES.items() for name in names)


def rows_of(prices, days=(DAY,), run_id="first", **columns):
    """One seat for each resource on each day, at the resource's price at any lead time."""
    same = {"lead_time": 0, "first_dcp": 0, "time_unit": "day", "dimension": "units"}
    same |= {"capacity": 1.0, "model_version": "1", "override": "", "run_id": run_id}
    table = pa.Table.from_pylist(
        [
            {"resource": name, "departure": day, "bid_prices": [float(price)], **same}
            for name, price in prices.items()
            for day in days
        ]
    )
    for name, dates in columns.items():
        table = table.append_column(name, pa.array(dates, pa.date32()))
    return table.append_column("bucket_edges", pa.nulls(len(table), pa.list_(pa.float64())))


def live_rows(resource, departure, curves, held=0, beyond=0, **changes):
    """A departure's rows, with tonight's state.

    `curves` gives for each lead time the price of the first unit sold, the second, and so on.
    The last `beyond` of them are past capacity.
    """
    rows = []
    for lead_time, curve in curves.items():
        capacity = len(curve) - beyond
        mean = sum(curve[:capacity]) / capacity
        row = {"resource": resource, "departure": departure, "lead_time": lead_time}
        row |= {"bid_prices": curve[:capacity][::-1], "overbooking_prices": curve[capacity:]}
        row |= {"dimension": "units", "time_unit": "day", "first_dcp": max(curves), "as_of": TODAY}
        row |= {"capacity": capacity, "authorised": len(curve), "model_version": "1"}
        row |= {"held": held, "expected_shows": held, "mean_bid_price": mean}
        rows.append(row | {"base_bid_price": mean} | changes)
    return pa.Table.from_pylist(rows, _LIVE)


class Published:
    def __init__(self, output):
        self.folder = output / "bid_prices"
        (self.folder / "_delta_log").mkdir(parents=True)
        self.versions = []  # the one file of each

    def write(self, rows, note=None, feature=None):
        """Replace all rows. The note is the commit's userMetadata."""
        name = f"{uuid.uuid4()}.parquet"
        pq.write_table(rows, self.folder / name, row_group_size=100)
        file = {"path": name, "size": (self.folder / name).stat().st_size, "partitionValues": {}}
        file |= {"modificationTime": 0, "stats": json.dumps({"numRecords": len(rows)})}
        protocol = {"minReaderVersion": 1, "minWriterVersion": 2}
        if feature:
            protocol = {"minReaderVersion": 3, "minWriterVersion": 7}
            protocol |= {"readerFeatures": [feature], "writerFeatures": [feature]}
        metadata = {
            "id": str(uuid.UUID(int=1)),
            "format": {"provider": "parquet", "options": {}},
            "schemaString": Schema.from_arrow(rows.schema).to_json(),
            "partitionColumns": [],
            "configuration": {"ddbp.format_version": "1"},
        }
        info = {"operation": "WRITE"} | ({"userMetadata": note} if note else {})
        self._commit(info, file, {"protocol": protocol}, {"metaData": metadata})

    def restore(self, version, by_time=False):
        target = {"timestamp": "2026-04-03 12:00:00"} if by_time else {"version": str(version)}
        info = {"operation": "RESTORE", "operationParameters": target}
        self._commit(info, self.versions[version])

    def delete(self, places):
        """Hide the rows at these places of the file, with a deletion vector in a file beside it."""
        bitmap = struct.pack("<IIHHI", 12346, 1, 0, len(places) - 1, 16)
        bitmap += struct.pack(f"<{len(places)}H", *places)
        data = struct.pack("<IQI", 1681511377, 1, 0) + bitmap
        stored = b"\x01" + struct.pack(">I", len(data)) + data + struct.pack(">I", zlib.crc32(data))
        (self.folder / f"deletion_vector_{uuid.UUID(int=0)}.bin").write_bytes(stored)
        # Twenty zeros are that UUID in Z85.
        vector = {"storageType": "u", "pathOrInlineDv": "0" * 20, "offset": 1}
        vector |= {"sizeInBytes": len(data), "cardinality": len(places)}
        self._commit({"operation": "DELETE"}, self.versions[-1] | {"deletionVector": vector})

    def _commit(self, info, file, *actions):
        removed = [{"remove": {**old, "dataChange": True}} for old in self.versions[-1:]]
        lines = [{"commitInfo": info}, *actions, *removed, {"add": {**file, "dataChange": True}}]
        log = self.folder / "_delta_log" / f"{len(self.versions):020}.json"
        log.write_text("\n".join(map(json.dumps, lines)))
        self.versions.append(file)
