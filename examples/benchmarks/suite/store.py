"""Finished runs on disk: a file for each budget, seed and solver, and a line for each case."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path

from suite.trial import Record

DEFAULT_FOLDER = Path(__file__).resolve().parents[1] / "results"

Results = dict[str, dict[str, Record]]
"""Records by solver, and then by the key of their case."""


@dataclass(frozen=True)
class Budget:
    """`factor` * (n + 1) evaluations, or `factor` * n, which is how the paper counts its 2000n."""

    factor: int = 100
    plus_one: bool = True

    @classmethod
    def parse(cls, text: str) -> "Budget":
        budget = cls(int(text.removesuffix("n")), plus_one=not text.endswith("n"))
        if budget.factor < 1:
            raise ValueError(f"A budget must be positive, not {text}.")
        return budget

    def evaluations(self, size: int) -> int:
        return self.factor * (size + self.plus_one)

    def __str__(self) -> str:
        return str(self.factor) if self.plus_one else f"{self.factor}n"


class Store:
    def __init__(self, folder: Path, budget: Budget, seed: int = 0) -> None:
        self.budget, self.seed = budget, seed
        self.folder = folder / f"budget-{budget}-seed-{seed}"

    def load(self) -> Results:
        return {path.stem: _read(path) for path in sorted(self.folder.glob("*.jsonl"))}

    def add(self, solver: str, record: Record) -> None:
        """A later line replaces an earlier one for the same case."""
        self.folder.mkdir(parents=True, exist_ok=True)
        with (self.folder / f"{solver}.jsonl").open("a", encoding="utf-8") as file:
            # Starting a new line keeps this record apart from one that a kill left unfinished.
            file.write("\n" + json.dumps(asdict(record)))

    def forget(self, solver: str, keys: set[str]) -> None:
        path = self.folder / f"{solver}.jsonl"
        if path.exists():
            kept = [record for key, record in _read(path).items() if key not in keys]
            draft = path.with_suffix(".draft")
            draft.write_text("\n".join(json.dumps(asdict(r)) for r in kept), encoding="utf-8")
            draft.replace(path)


def _read(path: Path) -> dict[str, Record]:
    records = {}
    for line in path.read_text(encoding="utf-8").splitlines():
        try:
            record = Record(**json.loads(line))
        except json.JSONDecodeError:
            continue  # unfinished, so that case runs again
        records[record.key] = record
    return records
