"""Measure klproj beside its peers, and print the tables of docs/performance.md."""

import argparse
import os
import re
import signal
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

import cluster
import from_file
import in_memory
import on_kafka
from harness import Bench
from threadpoolctl import threadpool_info, threadpool_limits

LOCAL = {
    "kernel": in_memory.kernel,
    "learn": in_memory.learn,
    "cores": in_memory.cores,
    "refit": in_memory.refit,
    "fit": from_file.fit,
    "nca": from_file.nca,
}
ON_KAFKA = {"throughput": on_kafka.throughput, "latency": on_kafka.latency, "memory": on_kafka.memory}


def describe(bench: Bench) -> None:
    facts = dict(re.findall(r"(?m)^(model name|cpu family|model)\s*: (.*)", Path("/proc/cpuinfo").read_text()))
    print(f"- {os.cpu_count()} cores: {', '.join(f'{name} {value}' for name, value in facts.items())}")
    print("- {go}, klproj kernel {kernel}".format(**bench.worker("about")))
    packages = ("numpy", "scipy", "pyarrow", "scikit-learn", "confluent-kafka")
    print(f"- Python {sys.version.split()[0]},", ", ".join(f"{name} {version(name)}" for name in packages))
    for library in threadpool_info():
        if library["user_api"] == "blas":
            print("- {internal_api} {version}, kernel {architecture}".format(**library))
    print(f"- load average {os.getloadavg()[0]:.1f} at the start; median (least–greatest) over rounds", flush=True)


def main() -> None:
    known = [*LOCAL, *ON_KAFKA]
    parser = argparse.ArgumentParser(prog="bench/speed/run", description=__doc__)
    parser.add_argument("measures", nargs="*", metavar="MEASURE", help=f"any of {', '.join(known)} (default: all)")
    parser.add_argument("--quick", action="store_true", help="one short round of the main cases: a check, not a result")
    parser.add_argument("--baseline", type=Path, help="another build of klproj, to run as the stage with no sample")
    arguments = parser.parse_args()
    chosen = arguments.measures or known
    if unknown := set(chosen) - set(known):
        parser.error(f"there is no measure {min(unknown)!r}; choose from {', '.join(known)}")
    if "fit" in chosen and not from_file.FASHION_MNIST.is_dir():
        parser.error("fit needs Fashion-MNIST: install dataset-fashion-mnist, or set FASHION_MNIST to its folder")

    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # so that the children are stopped
    with tempfile.TemporaryDirectory(prefix="klproj-speed-") as folder, threadpool_limits(1):
        bench = Bench(Path(folder), arguments.quick, arguments.baseline)
        bench.build()
        describe(bench)
        for name in chosen:
            if name in LOCAL:
                LOCAL[name](bench)
        if measures := [ON_KAFKA[name] for name in chosen if name in ON_KAFKA]:
            with cluster.start(bench) as kafka:
                for measure in measures:
                    measure(bench, kafka)


if __name__ == "__main__":
    main()
