#!/usr/bin/env bash
# Run a command beside a throwaway one-node SLURM that listens on loopback only.
#
#   sudo scripts/slurm_single_node.sh .venv/bin/python scripts/check_slurm.py
#
# Installs Debian's slurm-wlm if it is missing. Configuration, keys and logs live in a temporary
# folder, so a SLURM that the machine already has is not touched. The partition is called "debug".
# Exits with the command's status.
set -euo pipefail

fail() {
    echo "$0: $*" >&2
    exit 1
}

(($#)) || fail "give the command to run, such as: $0 sinfo"
((EUID == 0)) || fail "SLURM's daemons need root; run this with sudo"
PATH=$PATH:/usr/sbin

if ! command -v slurmctld >/dev/null || ! command -v slurmd >/dev/null; then
    export DEBIAN_FRONTEND=noninteractive
    apt-get -qq update
    apt-get -qq -o DPkg::Lock::Timeout=300 install -y --no-install-recommends slurm-wlm munge
fi

folder=$(mktemp -d /tmp/slurm.XXXXXX)
export SLURM_CONF=$folder/slurm.conf
daemons=()

# Try a command five times a second, for at most the given number of seconds.
within() {
    local deadline=$((SECONDS + $1))
    shift
    until "$@" 2>/dev/null; do
        ((SECONDS < deadline)) || return 1
        sleep 0.2
    done
}

node_is_idle() { [[ $(sinfo --noheader --format=%t) == idle ]]; }
queue_is_empty() { [[ -z $(squeue --noheader) ]]; }

# SLURM binds to whatever the host's name resolves to, so each daemon gets a namespace in which
# that name is "localhost". It is also put out of reach of Ctrl-C, to be stopped in order.
start() {
    setsid unshare --uts sh -c 'hostname localhost && exec "$@"' - "$@" \
        >"$folder/$1.log" 2>&1 </dev/null &
    daemons=($! "${daemons[@]}")
}

tear_down() {
    if ((${#daemons[@]} == 3)); then
        scancel --partition=debug 2>/dev/null || true
        within 30 queue_is_empty || echo "$0: some jobs did not end" >&2
    fi
    for pid in "${daemons[@]}"; do
        kill "$pid" 2>/dev/null || true
        wait "$pid" 2>/dev/null || true
    done
    rm -rf "$folder"
}
trap tear_down EXIT

port=${SLURM_TEST_PORT:-16817}
memory=$(awk '/^MemTotal/ { print int($2 / 1024 * 0.9) }' /proc/meminfo)

cat >"$SLURM_CONF" <<CONF
ClusterName=daskfwi
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=$port
SlurmdPort=$((port + 1))
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$folder/munge.socket
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
MailProg=/bin/true
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=5
NodeName=localhost NodeAddr=127.0.0.1 CPUs=$(nproc) RealMemory=$memory
PartitionName=debug Nodes=localhost Default=YES MaxTime=INFINITE State=UP
CONF

mkdir "$folder/state" "$folder/spool"
chmod 755 "$folder"
(umask 077 && head -c 128 /dev/urandom >"$folder/munge.key")

cannot_start() {
    tail -n 20 "$folder"/*.log >&2
    fail "SLURM cannot start on this machine; its logs are above"
}

start munged --foreground --socket="$folder/munge.socket" --key-file="$folder/munge.key" \
    --pid-file="$folder/munged.pid" --seed-file="$folder/munged.seed"
within 10 test -S "$folder/munge.socket" || cannot_start
start slurmctld -D
start slurmd -D -N localhost
within 60 node_is_idle || cannot_start

"$@"
