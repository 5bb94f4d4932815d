#!/usr/bin/env bash
# Runs a config through `areaframe submit` on a one-node Slurm, and cancels one worker midway.
# Usage, in a new network namespace: on_slurm.sh PYTHON FOLDER
set -euo pipefail
python=$1 folder=$2 node=$(hostname -s)
ip link set lo up
ip addr add 127.0.0.2/8 dev lo  # Slurm's look-ups fail with only one address
mkdir "$folder/state" "$folder/spool"
export SLURM_CONF=$folder/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=areaframe
SlurmctldHost=$node(127.0.0.1)
NodeName=$node NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=main Nodes=ALL Default=YES State=UP
SlurmdParameters=config_overrides
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmUser=root
AuthType=auth/none
CredType=cred/none
MpiDefault=none
TaskPlugin=task/none
ProctrackType=proctrack/linuxproc
JobAcctGatherType=jobacct_gather/none
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/controller.pid
SlurmdPidFile=$folder/node.pid
CONF

wait_until() {
    for _ in $(seq 1200); do
        if eval "$1"; then return; fi
        sleep 0.25
    done
    echo "gave up waiting for: $1" >&2
    return 1
}
jobs_named() { squeue --noheader --format=%i --name="$1" "${@:2}"; }
stop() {
    scancel --partition=main || true
    wait_until '[ -z "$(squeue --noheader)" ]' || true
    kill "$controller" "$daemon"
    wait
}

slurmctld -D >"$folder/controller.log" 2>&1 &
controller=$!
slurmd -D >"$folder/node.log" 2>&1 &
daemon=$!
trap stop EXIT
wait_until 'sinfo --noheader --format=%t 2>/dev/null | grep -qx idle'

"$python" -m pipelines submit "$folder/survey.toml" --out "$folder/run"
wait_until 'grep -qs "search of" "$folder/run/run.log" || [ -z "$(jobs_named areaframe)" ]'
worker=$(jobs_named areaframe-worker --states=running | sort -n | sed -n 1p)
scancel "$worker"
echo "cancelled $worker after $(grep -c "search of" "$folder/run/run.log") searches"
wait_until '[ -z "$(jobs_named areaframe)" ]'
