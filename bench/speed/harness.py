"""What every measure shares: the programs under test, interleaved rounds and tables."""

import json
import statistics
import subprocess
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

REPOSITORY = Path(__file__).resolve().parents[2]
DIMS = 8

T = TypeVar("T")


@dataclass(frozen=True)
class Bench:
    """One run: where its files are, and how long it takes."""

    folder: Path
    quick: bool
    baseline: Path | None

    @property
    def klproj(self) -> Path:
        return self.folder / "klproj"

    def build(self) -> None:
        for package in ("./cmd/klproj", "./bench/speed/worker"):
            subprocess.run(["go", "build", "-o", f"{self.folder}/", package], cwd=REPOSITORY, check=True)

    def worker_command(self, task: str, **job: object) -> list[str]:
        return [str(self.folder / "worker"), task, json.dumps(job, default=str)]

    def worker(self, task: str, **job: object) -> dict[str, Any]:
        """Run one task of the Go worker and return its answer."""
        done = subprocess.run(self.worker_command(task, **job), check=True, stdout=subprocess.PIPE, timeout=600)
        answer: dict[str, Any] = json.loads(done.stdout)
        return answer

    def rounds(self, full: int = 5) -> int:
        return 1 if self.quick else full

    def scaled(self, full: float) -> float:
        """Shorten a duration or a stream for a quick run."""
        return full / 8 if self.quick else full


def interleave(
    rounds: int, contenders: Mapping[str, Callable[[], T]], before: Callable[[], object] = lambda: None
) -> dict[str, list[T]]:
    """Run every contender once a round. They take turns to go first."""
    names = list(contenders)
    results: dict[str, list[T]] = {name: [] for name in names}
    for number in range(rounds):
        before()
        first = number % len(names)
        for name in names[first:] + names[:first]:
            results[name].append(contenders[name]())
    return results


def figure(value: float) -> str:
    """Round to three significant digits."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if rounded >= 1000 else f"{value:#.3g}".rstrip(".")


def spread(values: Sequence[float], unit: float = 1) -> str:
    """Give the median, then the least and the greatest."""
    low, middle, high = (figure(f(values) / unit) for f in (min, statistics.median, max))
    return middle if len(values) == 1 else f"{middle} ({low}–{high})"


def ratio(above: Sequence[float], below: Sequence[float]) -> str:
    """Divide round by round, so that a slow spell of the machine falls on both."""
    return spread([a / b for a, b in zip(above, below, strict=True)])


def heading(title: str, *columns: str) -> None:
    print(f"\n## {title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def require(condition: object, complaint: str) -> None:
    if not condition:
        raise SystemExit(f"check failed: {complaint}")
