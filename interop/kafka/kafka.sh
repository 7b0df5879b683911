#!/usr/bin/env bash
# Runs Apache Kafka in KRaft mode on loopback, without Docker. It needs Java 17 and Maven.
#
#   kafka.sh fetch                  resolve the jars that pom.xml pins; print their folder
#   kafka.sh run [NODES [PORT]]     run 1 to 3 nodes until interrupted, then remove their data;
#                                   print the brokers once all are ready (ports from PORT, 19092)
#   kafka.sh node DIR ID PORTS CONTROLLER_PORTS
#                                   become one node, with its data in DIR; ID counts from 1 in the
#                                   two comma-separated lists; DIR/extra.properties wins if it exists
#
# KAFKA_HEAP sets each node's heap (512m). KAFKA_JAVA_OPTIONS replaces the options that favour a
# quick start over speed: set it to a space for a benchmark.
set -euo pipefail

here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
jars=${XDG_CACHE_HOME:-$HOME/.cache}/klproj/kafka-$(cksum <"$here/pom.xml" | cut -d' ' -f1)

fetch() {
	[[ -d $jars ]] && return
	mkdir -p "$(dirname "$jars")"
	local partial
	partial=$(mktemp -d "$jars.XXXXXX")
	mvn -B -q -f "$here/pom.xml" -DoutputDirectory="$partial/jars" \
		org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies >&2
	[[ -d $jars ]] || mv "$partial/jars" "$jars"
	rm -rf "$partial"
}

node() {
	local dir=$1 id=$2 ports controllers voters='' i
	IFS=, read -ra ports <<<"$3"
	IFS=, read -ra controllers <<<"$4"
	for i in "${!controllers[@]}"; do voters+=,$((i + 1))@127.0.0.1:${controllers[i]}; done
	local nodes=${#ports[@]}
	local in_sync=$((nodes == 3 ? 2 : 1))
	mkdir -p "$dir"
	cat >"$dir/server.properties" <<-END
		node.id=$id
		process.roles=broker,controller
		log.dirs=$dir/data
		listeners=PLAINTEXT://127.0.0.1:${ports[id - 1]},CONTROLLER://127.0.0.1:${controllers[id - 1]}
		advertised.listeners=PLAINTEXT://127.0.0.1:${ports[id - 1]}
		listener.security.protocol.map=PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT
		controller.listener.names=CONTROLLER
		controller.quorum.voters=${voters#,}
		default.replication.factor=$nodes
		min.insync.replicas=$in_sync
		offsets.topic.replication.factor=$nodes
		offsets.topic.num.partitions=3
		transaction.state.log.replication.factor=$nodes
		transaction.state.log.min.isr=$in_sync
		transaction.state.log.num.partitions=3
		group.initial.rebalance.delay.ms=0
		group.min.session.timeout.ms=100
		log.cleaner.backoff.ms=500
		log.cleaner.dedupe.buffer.size=8388608
		log.index.size.max.bytes=1048576
	END
	if [[ -f $dir/extra.properties ]]; then cat "$dir/extra.properties" >>"$dir/server.properties"; fi

	local options
	read -ra options <<<"${KAFKA_JAVA_OPTIONS:--XX:TieredStopAtLevel=1 -XX:+UseSerialGC}"
	local java=(java "-Xmx${KAFKA_HEAP:-512m}" ${options[@]+"${options[@]}"} -Dorg.slf4j.simpleLogger.showDateTime=true -cp "$jars/*")
	if [[ ! -d $dir/data ]]; then
		"${java[@]}" kafka.tools.StorageTool format --config "$dir/server.properties" --cluster-id a2xwcm9qLXRlc3RrYWZrYQ
	fi
	exec "${java[@]}" kafka.Kafka "$dir/server.properties"
}

run() {
	local nodes=${1:-1} first=${2:-19092} ports='' controllers='' brokers='' id
	[[ $nodes == [123] ]] || usage
	data=$(mktemp -d)
	pids=()
	trap '{ kill -9 "${pids[@]}"; wait; } 2>/dev/null || true; rm -rf "$data"' EXIT
	trap 'exit 0' INT TERM
	for ((id = 0; id < nodes; id++)); do
		ports+=,$((first + id)) controllers+=,$((first + nodes + id)) brokers+=,127.0.0.1:$((first + id))
	done
	for ((id = 1; id <= nodes; id++)); do
		node "$data/$id" "$id" "${ports#,}" "${controllers#,}" >"$data/$id.log" 2>&1 &
		pids+=($!)
	done
	for ((id = 1; id <= nodes; id++)); do
		until grep -qs 'Kafka Server started' "$data/$id.log"; do
			if ! kill -0 "${pids[id - 1]}" 2>/dev/null || ((SECONDS > 600)); then
				tail -n 30 "$data/$id.log" >&2
				exit 1
			fi
			sleep 0.2
		done
	done
	echo "${brokers#,}"
	wait
}

usage() {
	sed -n '2,/^set /s/^# \{0,1\}//p' "${BASH_SOURCE[0]}" >&2
	exit 2
}

case ${1:-} in
fetch) fetch; echo "$jars" ;;
run) fetch; run "${@:2}" ;;
node) (($# == 5)) || usage; fetch; node "${@:2}" ;;
*) usage ;;
esac
