#!/usr/bin/env bash
# Runs a config with its driver here and its worker job on a node that only a cable reaches.
# Usage, in a new network namespace: on_two_hosts.sh PYTHON FOLDER
set -euo pipefail
unshare --net sleep 300 >/dev/null 2>&1 &
node=$!
trap 'kill $node' EXIT
export NODE=/proc/$node/ns/net
until [ "$(readlink "$NODE")" != "$(readlink /proc/self/ns/net)" ]; do sleep 0.05; done

ip link add fabric type veth peer name fabric netns "$node"
up() { "${@:2}" sh -c "ip link set lo up && ip addr add $1/24 dev fabric && ip link set fabric up"; }
up 192.0.2.1 env
up 192.0.2.2 nsenter --net="$NODE"

"$1" -m pipelines run "$2/survey.toml" --out "$2/run"
