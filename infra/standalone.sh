#!/usr/bin/env bash
# Runs a Spark standalone master and two workers on loopback, until it is stopped.
# Usage: infra/standalone.sh FOLDER [PORT]
# FOLDER receives their logs and process ids. Spark comes from $SPARK_HOME, or else from pyspark.
set -euo pipefail

folder=${1:?give a folder for the logs}
port=${2:-7077}
mkdir -p "$folder"

export SPARK_HOME=${SPARK_HOME:-$(find_spark_home.py)}
export SPARK_LOCAL_IP=127.0.0.1
export SPARK_MASTER_OPTS=-Dspark.master.rest.enabled=false

started=()
trap 'kill "${started[@]}" 2> /dev/null; wait' EXIT
trap 'exit 0' INT TERM

start() {
    local name=$1 class=$2
    shift 2
    "$SPARK_HOME/bin/spark-class" "org.apache.spark.deploy.$class" \
        --host 127.0.0.1 --webui-port 0 "$@" > "$folder/$name.log" 2>&1 &
    started+=($!)
    echo $! > "$folder/$name.pid"
}

start master master.Master --port "$port"
until grep -qs "New state: ALIVE" "$folder/master.log"; do
    kill -0 "${started[0]}" 2> /dev/null || { cat "$folder/master.log" >&2; exit 1; }
    sleep 0.5
done
for name in worker-1 worker-2; do
    start $name worker.Worker --cores 1 --memory 2g --work-dir "$folder/$name" "spark://127.0.0.1:$port"
done
echo "spark://127.0.0.1:$port"
wait
