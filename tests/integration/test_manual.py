"""Follows the manual's tutorials: each `sh` block is run, and each `yaml` one joins the config.

A `text` block must be in what the block before printed. Its figures may differ, since training does
between machines, but not on the lines that only count the bookings.
"""

import json
import re
import shlex
from pathlib import Path

import pytest

import ddbp_spark
from ddbp_spark.cli import main
from ddbp_spark.starter.demo import write_hotel_demo
from tests.support import ROOT, stored

COUNTS = re.compile(r"^(Past|On sale|Read|History|Priced)|units sold|a mean price")


def without_figures(text):
    return " ".join(re.sub(r"[-+]?\d(?:[\d,.]*\d)?", "0", text).split())


def is_in(line, printed):
    if COUNTS.search(line):
        return line in printed
    return without_figures(line) in without_figures(printed)


def follow(page, capsys):
    text, printed = (ROOT / "docs" / page).read_text(), ""
    for kind, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.M | re.S):
        if kind == "sh":
            for program, *arguments in map(shlex.split, block.splitlines()):
                assert program == "ddbp"
                main(arguments)
            printed = capsys.readouterr().out
            assert "not up to date" not in printed
        elif kind == "yaml":
            Path("hotel.yaml").write_text(Path("hotel.yaml").read_text() + block)
        else:
            assert [line for line in block.splitlines() if not is_in(line, printed)] == []


def test_the_tutorials_lead_from_an_export_to_an_upload_and_an_override(
    spark, compiled, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    follow("hotel.md", capsys)
    ours, demos = map(ddbp_spark.load_config, ("hotel.yaml", "out/demo_hotel/config.yaml"))
    assert ours.model_dump(exclude={"bookings", "output"}) == demos.model_dump(
        exclude={"bookings", "output"}
    )
    tables = {"output": ours.output}
    scores = stored(tables, "scorecard")
    assert len(scores) == 2 * 14
    assert scores["hindsight_revenue"].sum() > scores["revenue"].sum()
    upload = Path("out/uploads/ddbp-hurdles-SEAVIEW-0001.json").read_text()
    assert upload.count('"STD"') == upload.count('"STE"') == 180 and json.loads(upload)

    before = stored(tables, "controls")
    follow("wrong_price.md", capsys)
    assert stored(tables, "controls")["bid_price"].tolist() == pytest.approx(before["bid_price"])


@pytest.mark.long
def test_the_backtests_page_replays_the_tutorials_hotel(spark, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_hotel_demo(tmp_path).rename("hotel.yaml")
    page = (ROOT / "docs" / "backtest.md").read_text()
    main(shlex.split(re.search(r"^```sh\nddbp (.*)", page, re.M)[1]))
    scores = stored({"output": tmp_path}, "backtest").query("resource.isna()").set_index("policy")
    assert scores["gain_low"]["bid_prices"] > 0
