#!/usr/bin/env bash
# Runs a tiled study on a one-node Slurm bound to loopback, and locally: the samples must be equal.
# Needs root on Debian. Refuses a machine that has a Slurm configuration of its own.
set -euo pipefail
repository=$(cd "$(dirname "$0")/../.." && pwd)
python=$repository/.venv/bin/python
configuration=/etc/slurm/slurm.conf

if [[ -e $configuration ]] || pgrep -x 'slurmctld|slurmd' >/dev/null; then
    echo "This machine has a Slurm of its own ($configuration), which is left alone." >&2
    exit 1
fi
if ! type slurmctld slurmd sbatch munged >/dev/null 2>&1; then
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -qq --yes --no-install-recommends \
        slurmctld slurmd slurm-client munge
fi
# Beside the environment, since the plugin slows every start of Snakemake.
"$python" -m pip install --quiet --upgrade --no-deps --target "$repository/.venv/slurm" \
    --requirement "$repository/envs/requirements-slurm.txt"
export PYTHONPATH=$repository/.venv/slurm

work=$(mktemp -d)
chmod 755 "$work"
started=()
clean_up() {
    if ((${#started[@]})); then
        timeout 10 scancel --me 2>/dev/null || true
        kill "${started[@]}" 2>/dev/null || true
        wait
    fi
    # The job step ignores SLURM_CONF, so the default path has to point at our file meanwhile.
    [[ $(readlink $configuration) == "$work/slurm.conf" ]] && rm $configuration
    rm -rf "$work"
}
trap clean_up EXIT

node=$(hostname -s)
mkdir "$work/state" "$work/spool"
cat >"$work/slurm.conf" <<CONFIGURATION
ClusterName=stratawise
SlurmctldHost=$node(127.0.0.1)
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthInfo=socket=$work/munge.socket
SlurmUser=root
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SlurmdParameters=config_overrides
MinJobAge=43200
NodeName=$node NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=main Nodes=$node Default=YES
CONFIGURATION
mkdir -p "$(dirname $configuration)"
ln -s "$work/slurm.conf" $configuration

mungekey --create --keyfile "$work/munge.key"
munged --foreground --force --key-file "$work/munge.key" --socket "$work/munge.socket" \
    --pid-file "$work/munge.pid" --seed-file "$work/munge.seed" 2>"$work/munge.log" &
started+=($!)
sleep 1
for daemon in slurmctld slurmd; do
    $daemon -D >"$work/$daemon.log" 2>&1 &
    started+=($!)
done
for _ in {1..30}; do
    [[ $(sinfo --noheader --format %t 2>/dev/null) == idle ]] && break
    sleep 1
done
[[ $(sinfo --noheader --format %t) == idle ]] || { tail "$work"/*.log; exit 1; }

for place in cluster local; do
    "$python" -m stratawise init "$work/$place" --example >/dev/null
    sed -i 's/^frame:/&\n  resolution: 12\n  tile_cells: 1/; s/count: auto/count: 4/' \
        "$work/$place/config/config.yaml"
done
"$python" -m stratawise run -d "$work/cluster" --profile "$work/cluster/config/slurm" \
    --slurm-status-command squeue --slurm-no-account --slurm-init-seconds-before-status-checks 5
"$python" -m stratawise run -d "$work/local"

jobs=$(squeue --noheader --states COMPLETED | wc -l)
((jobs >= 6)) || { echo "Only $jobs jobs ran on Slurm." >&2; exit 1; }
cmp "$work"/{cluster,local}/results/design/sample.csv
echo "$jobs jobs ran on Slurm, and drew the same sample as the local run."
