"""Reads the hub-and-spoke test problems of Topaloglu (Operations Research, 2009)."""

import csv
import gzip
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ddbp_spark.core.arrays import Array
from ddbp_spark.errors import DataError

_GZIP_MAGIC = b"\x1f\x8b"
_HUB = 0


@dataclass(frozen=True)
class Problem:
    name: str
    capacity: Array  # by leg
    uses: Array  # (product, leg), 0 or 1
    fare: Array  # by product
    probability: Array  # (period, product), first selling period first
    published_revenue: float | None = None  # rev_LR, if a published.csv lies beside the file


def read_problems(locations: list[str]) -> list[Problem]:
    """The problems at some locations. Each is a file, plain or gzipped, or a folder of them."""
    problems: list[Problem] = []
    for path in map(Path, locations):
        files = sorted(path.glob("*.txt*")) if path.is_dir() else [path]
        if not files or not files[0].exists():
            raise DataError(f"There is no problem file at {path}. Correct network.problems.")
        problems += map(read_problem, files)
    return problems


def read_problem(path: Path) -> Problem:
    name = path.name.removesuffix(".gz").removesuffix(".txt")
    try:
        content = path.read_bytes()
        if content.startswith(_GZIP_MAGIC):
            content = gzip.decompress(content)
        text = content.decode("utf-8-sig")
        lines = (line for raw in text.splitlines() if (line := raw.partition("#")[0].strip()))
        periods = int(next(lines))
        legs = [tuple(map(int, next(lines).split())) for _ in range(int(next(lines)))]
        products = [next(lines).split() for _ in range(int(next(lines)))]
        leg_of = {(start, end): index for index, (start, end, _) in enumerate(legs)}
        product_of = {tuple(each[:3]): index for index, each in enumerate(products)}
        uses = np.zeros((len(products), len(legs)), int)
        for row, (start, end, _, _) in zip(uses, products, strict=True):
            hops = ((int(start), _HUB), (_HUB, int(end)))
            row[[leg_of[hop] for hop in hops if hop != (_HUB, _HUB)]] = 1
        probability = np.zeros((periods, len(products)))
        for row in probability:
            entries = re.findall(r"\[([^]]*)\]\s*(\S+)", next(lines))
            if len(entries) != len(products):
                raise ValueError("a period lacks some itineraries")
            for product, chance in entries:
                row[product_of[tuple(product.split())]] = float(chance)
        if not (probability >= 0).all() or probability.sum(axis=1).max() > 1 + 1e-6:
            raise ValueError("a period's probabilities are negative or add up to more than 1")
        capacity = np.array([seats for _, _, seats in legs])
        fare = np.array([float(fare) for _, _, _, fare in products])
    except (StopIteration, ValueError, KeyError, OSError, EOFError) as error:
        cause = str(error) or "it ends too early"
        raise DataError(f"{path} is not in Topaloglu's format: {cause}. Check the file.") from None
    return Problem(name, capacity, uses, fare, probability, _published(path.parent, name))


def _published(folder: Path, name: str) -> float | None:
    """The problem's `rev_LR`, the best published revenue, if the folder's published.csv has it."""
    if not (folder / "published.csv").exists():
        return None
    with (folder / "published.csv").open(encoding="utf-8-sig") as file:
        rows = [row for row in csv.DictReader(file) if row.get("instance") == name]
    return float(rows[0]["rev_LR"]) if rows and rows[0].get("rev_LR") else None
