"""Apache Kafka and the stages around it, as processes of this run. Linux only: it reads /proc."""

import os
import re
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from confluent_kafka import OFFSET_END, Consumer, KafkaException, Message, TopicPartition
from confluent_kafka.admin import AdminClient
from confluent_kafka.cimpl import NewTopic
from harness import DIMS, REPOSITORY, Bench, require

PARTITIONS = 2
PATIENCE = 180  # seconds

# Small segments, deleted at once, keep the run's gigabytes out of the disk's way.
BROKER_SETTINGS = "log.segment.bytes=67108864\nlog.segment.delete.delay.ms=0\nlog.retention.check.interval.ms=500\n"
BROKER_SETTINGS += "log.initial.task.delay.ms=0\n"


class Process:
    """A child process, with its output in a file. It is killed on leaving a with block."""

    def __init__(self, command: Sequence[object], log: Path, environment: Mapping[str, str] | None = None) -> None:
        self.log = log
        with log.open("wb") as file:
            self.child = subprocess.Popen(
                list(map(str, command)),
                stdout=file,
                stderr=file,
                env={**os.environ, **(environment or {})},
                start_new_session=True,
            )

    def __enter__(self) -> "Process":
        return self

    def __exit__(self, *_: object) -> None:
        if self.child.poll() is None:
            os.killpg(self.child.pid, signal.SIGKILL)
        self.child.wait()

    def pause(self) -> None:
        self.child.send_signal(signal.SIGSTOP)

    def resume(self) -> None:
        self.child.send_signal(signal.SIGCONT)

    def cpu_seconds(self) -> float:
        """Return user and system time, over all threads."""
        fields = Path(f"/proc/{self.child.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def peak_bytes(self) -> int:
        status = Path(f"/proc/{self.child.pid}/status").read_text()
        return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", status)[0])

    def wait_until(self, condition: Callable[[], bool]) -> None:
        deadline = time.monotonic() + PATIENCE
        while not condition():
            if self.child.poll() is not None or time.monotonic() > deadline:
                raise SystemExit(f"{self.log.stem} stopped or stalled:\n{self.log.read_text()[-3000:]}")
            time.sleep(0.02)


class Cluster:
    def __init__(self, bench: Bench, brokers: str) -> None:
        self.bench, self.brokers = bench, brokers
        self.admin = AdminClient({"bootstrap.servers": brokers})
        self.observer = self.consumer("observer")

    def consumer(self, group: str) -> Consumer:
        settings = {"group.id": group, "enable.auto.commit": False, "log_level": 3}
        return Consumer({"bootstrap.servers": self.brokers, **settings})

    def create(self, *topics: str) -> None:
        for future in self.admin.create_topics([NewTopic(topic, PARTITIONS) for topic in topics]).values():
            future.result()
        deadline = time.monotonic() + 30
        while True:
            try:
                for topic in topics:
                    self.written(topic)
                return
            except KafkaException as error:
                require(time.monotonic() < deadline, f"the broker does not serve {topics}: {error}")
            # A new partition has no leader at first, and the client may remember that for minutes.
            self.observer.close()
            time.sleep(0.1)
            self.observer = self.consumer("observer")

    def empty(self, *topics: str) -> None:
        ends = [TopicPartition(topic, p, OFFSET_END) for topic in topics for p in range(PARTITIONS)]
        for future in self.admin.delete_records(ends).values():
            future.result()

    def written(self, topic: str) -> int:
        """Return the sum of a topic's end offsets."""
        partitions = (TopicPartition(topic, p) for p in range(PARTITIONS))
        return sum(self.observer.get_watermark_offsets(partition, PATIENCE)[1] for partition in partitions)

    def first_messages(self, topic: str, count: int) -> list[Message]:
        consumer = self.consumer("checker")
        consumer.assign([TopicPartition(topic, 0, 0)])
        messages = consumer.consume(count, PATIENCE)
        consumer.close()
        return messages

    def send(self, topic: str, messages: Path, count: int) -> None:
        self.bench.worker("send", brokers=self.brokers, topic=topic, input=messages, count=count)

    def klproj(
        self, source: str, name: str, *flags: str, env: Mapping[str, str] | None = None, binary: Path | None = None
    ) -> Process:
        """Start a stage that writes to the topic with its own name."""
        command = [binary or self.bench.klproj, "run", "--brokers", self.brokers, "--input", source, "--output", name]
        command += ["--name", name, "--dims", str(DIMS), "--listen", "127.0.0.1:0"]
        command += ["--session-timeout", "5m", *flags]  # a paused stage must keep its partitions
        return Process(command, self.bench.folder / f"{name}.log", env)

    def model(self, name: str, *arguments: str) -> bytes:
        command = [str(self.bench.klproj), "model", *arguments, "--brokers", self.brokers, "--name", name]
        return subprocess.run(command, check=True, capture_output=True, timeout=PATIENCE).stdout


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


@contextmanager
def start(bench: Bench) -> Iterator[Cluster]:
    folder = bench.folder / "kafka"
    folder.mkdir()
    (folder / "extra.properties").write_text(BROKER_SETTINGS)
    port, controller_port = free_ports(2)
    command = [REPOSITORY / "interop/kafka/kafka.sh", "node", folder, 1, port, controller_port]
    java = {"KAFKA_HEAP": "2g", "KAFKA_JAVA_OPTIONS": "-XX:+UseG1GC -XX:MaxGCPauseMillis=20"}
    with Process(command, bench.folder / "kafka.log", java) as broker:
        broker.wait_until(lambda: "Kafka Server started" in broker.log.read_text())
        cluster = Cluster(bench, f"127.0.0.1:{port}")
        try:
            yield cluster
        finally:
            cluster.observer.close()
            del cluster.admin  # or it would complain of the broker's end
