"""The peer on Kafka: confluent-kafka around numpy_stage, at least once.

Its output has klproj's values, keys, timestamps, partitions and headers. It is given
its model, and neither refits nor saves its statistics.
"""

import json
import sys
import time
from pathlib import Path

from confluent_kafka import Consumer, KafkaException, Producer, TopicPartition
from numpy_stage import Learner, Stage

COMMIT_EVERY = 1.0


def run(brokers: str, source: str, name: str, model_file: str, classes: str, block_rows: str, poll: str) -> None:
    model = json.loads(Path(model_file).read_text())
    stage = Stage(Learner(model, int(classes), int(block_rows)))
    consumer = Consumer(
        {
            "bootstrap.servers": brokers,
            "group.id": name,
            "session.timeout.ms": 300_000,  # the benchmark pauses it between rounds
            "auto.offset.reset": "earliest",
            "enable.auto.commit": False,
            "enable.auto.offset.store": False,
            "isolation.level": "read_committed",
            "check.crcs": True,
            "fetch.queue.backoff.ms": 10,  # by default a full queue stops fetching for a second
        }
    )
    failures: list[object] = []
    producer = Producer(
        {
            "bootstrap.servers": brokers,
            "acks": "all",
            "enable.idempotence": True,
            "linger.ms": 20,
            "queue.buffering.max.messages": 1_000_000,
            "delivery.report.only.error": True,
            "on_delivery": lambda error, _: failures.append(error),
        }
    )
    consumer.subscribe([source])
    fixed = [("klproj.model.version", b"%d" % model["version"]), ("klproj.source.topic", source.encode())]
    owed: dict[int, int] = {}
    committed_at = time.monotonic()
    while True:
        messages = consumer.consume(int(poll), 0.05)
        for message, value in zip(messages, stage.process([m.value() or b"" for m in messages]), strict=True):
            partition, offset = message.partition() or 0, message.offset() or 0
            origin = [("klproj.source.partition", b"%d" % partition), ("klproj.source.offset", b"%d" % offset)]
            headers = [*(message.headers() or ()), *fixed, *origin]
            producer.produce(name, value, message.key(), partition, timestamp=message.timestamp()[1], headers=headers)
            owed[partition] = offset + 1
        if owed and time.monotonic() - committed_at > COMMIT_EVERY:
            producer.flush()
            if failures:
                raise KafkaException(failures[0])
            consumer.commit(offsets=[TopicPartition(source, *position) for position in owed.items()])
            owed, committed_at = {}, time.monotonic()


if __name__ == "__main__":
    run(*sys.argv[1:])
