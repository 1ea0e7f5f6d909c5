"""The manual's claims that can be checked with no JVM. `make docs` checks its links."""

import dataclasses
import re

import numpy as np

import ddbp_spark
from ddbp_spark import results
from ddbp_spark.core.observations import build_observations
from tests.support import ROOT

DOCS = ROOT / "docs"


def table_rows(page):
    rows = re.findall(r"^\|(.*)\|$", (DOCS / page).read_text(), re.M)
    return [[cell.strip() for cell in row.split("|")] for row in rows]


def test_the_first_pages_observations_are_algorithm_1s():
    rows = {name: cells for name, *cells in table_rows("index.md")}
    lead_time = np.array(rows["lead time, in days before departure"], int)
    fare, ones = np.array(rows["fare"], float), np.ones(5, int)
    for dcp in (21, 7, 2):
        found = build_observations(0 * ones, lead_time, fare, ones, np.array([6]), [dcp]).prices
        assert np.pad(found, (0, 6 - len(found))).tolist() == [*map(float, rows[f"DCP {dcp}"])]


def test_the_api_reference_has_every_public_name():
    listed = re.findall(r"^::: .*\.(\w+)$", (DOCS / "api.md").read_text(), re.M)
    returned = [name for name, each in vars(results).items() if dataclasses.is_dataclass(each)]
    assert sorted(listed) == sorted([*ddbp_spark.__all__, *returned])


def test_the_readme_leads_to_every_page():
    linked = re.findall(r"\(docs/(\w+\.md)", (ROOT / "README.md").read_text())
    assert set(linked) == {page.name for page in DOCS.glob("*.md")}


def test_the_config_reference_has_no_empty_cell():
    assert [row for row in table_rows("config.md") if "" in row] == []
