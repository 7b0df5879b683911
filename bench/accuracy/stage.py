"""A real stage on klproj's in-memory broker, for the scripts that measure a stream."""

import json
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
from confluent_kafka import Producer

MESSAGE_ROWS = 50
PATIENCE = 300  # seconds


class Stage:
    def __init__(self, binary: str, brokers: str, partitions: int, log: Path) -> None:
        self.binary, self.brokers, self.partitions, self.log = binary, brokers, partitions, log
        self.producer = Producer({"bootstrap.servers": brokers, "enable.idempotence": True, "log_level": 3})
        self.messages = self.rows = 0

    def send(self, table: pd.DataFrame, seconds: float = 0, message_rows: int = MESSAGE_ROWS) -> None:
        """Deals the rows over the partitions. A time of zero is the present."""
        for start in range(0, len(table), message_rows):
            batch = pa.Table.from_pandas(table[start : start + message_rows], preserve_index=False)
            sink = pa.BufferOutputStream()
            with pa.ipc.new_stream(sink, batch.schema) as writer:
                writer.write_table(batch)
            partition = self.messages % self.partitions
            self.producer.produce("rows", bytes(sink.getvalue()), partition=partition, timestamp=int(1000 * seconds))
            self.messages += 1
        self.producer.flush(PATIENCE)
        self.rows += len(table)

    def model(self) -> dict[str, Any]:
        """Waits for a refit on all the rows that were sent."""
        deadline = time.monotonic() + PATIENCE
        while time.monotonic() < deadline:
            command = [self.binary, "model", "show", "--brokers", self.brokers]
            shown = subprocess.run(command, capture_output=True, check=False)
            if shown.returncode == 0:
                model: dict[str, Any] = json.loads(shown.stdout)
                if sum(c["rows"] for c in model["classes"]) + model["diagnostics"].get("skipped_rows", 0) == self.rows:
                    return model
            time.sleep(0.1)
        sys.exit(f"no model has all {self.rows} rows:\n{self.log.read_text()[-3000:]}")


@contextmanager
def start(
    binary: str, dims: int, partitions: int = 1, backlog: pd.DataFrame | None = None, half_life: str = "0s"
) -> Iterator[Stage]:
    with ExitStack() as stack:

        def spawn(*arguments: str, **options: Any) -> subprocess.Popen[str]:
            child = stack.enter_context(subprocess.Popen([binary, *arguments], text=True, **options))
            stack.callback(child.kill)
            return child

        log = Path(stack.enter_context(tempfile.TemporaryDirectory()), "log")
        broker = spawn("broker", "--listen", "127.0.0.1:0", "--partitions", str(partitions), stdout=subprocess.PIPE)
        assert broker.stdout
        brokers = re.findall(r"127\.0\.0\.1:\d+", broker.stdout.readline())[0]
        stage = Stage(binary, brokers, partitions, log)
        stage.producer.list_topics("rows", PATIENCE)  # which creates it
        if backlog is not None:
            stage.send(backlog)
        flags = ["--brokers", brokers, "--input", "rows", "--output", "reduced", "--dims", str(dims), "--listen", "off"]
        # With the default period, the first fit waits until the backlog is learned.
        flags += ["--half-life", half_life, *(["--refit-every", "200ms"] if backlog is None else [])]
        spawn("run", *flags, stderr=stack.enter_context(log.open("w")))
        yield stage
        del stage.producer  # or it would complain of the broker's end


def fit(binary: str, train: pd.DataFrame, dims: int, partitions: int) -> dict[str, Any]:
    """Returns the model of a stage that finds these rows in its topic."""
    with start(binary, dims, partitions, backlog=train) as stage:
        return stage.model()


def grow(binary: str, train: pd.DataFrame, dims: int, partitions: int) -> dict[str, Any]:
    """Returns the model of a stage that began on a thirty-second of the rows, and refitted whenever they doubled."""
    with start(binary, dims, partitions) as stage:
        for halvings in range(5, -1, -1):
            stage.send(train[stage.rows : max(len(train) >> halvings, 2 * MESSAGE_ROWS)])
            model = stage.model()
        return model
