# shellcheck shell=bash
# A private Slurm of one node, on the loopback interface, that lives in one folder. Needs root.

daemons=()

# wait_for SECONDS COMMAND...
wait_for() {
    local deadline=$((SECONDS + $1))
    until "${@:2}"; do
        ((SECONDS < deadline)) || { echo "Timed out waiting for: ${*:2}" >&2 && return 1; }
        sleep 0.1
    done
}

two_free_ports() {
    python3 -c 'import socket
held = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(listener.getsockname()[1] for listener in held))'
}

write_configuration() {
    local folder=$1 host controller_port node_port
    host=$(hostname -s)
    read -r controller_port node_port < <(two_free_ports)
    cat >"$SLURM_CONF" <<END
ClusterName=htlr
SlurmctldHost=$host(127.0.0.1)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket=$folder/munge.socket
StateSaveLocation=$folder/state
SlurmdSpoolDir=$folder/spool
SlurmctldPidFile=$folder/slurmctld.pid
SlurmdPidFile=$folder/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/affinity
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SchedulerParameters=batch_sched_delay=0,sched_interval=1
$(slurmd -C | head -n 1) NodeAddr=127.0.0.1
PartitionName=test Nodes=ALL State=UP
END
}

node_is_idle() {
    [[ $(sinfo --noheader --format=%t 2>/dev/null) == idle ]]
}

queue_is_empty() {
    [[ -z $(squeue --noheader 2>/dev/null) ]]
}

start_cluster() {
    local folder=$1
    # Slurm listens on the address of the host's name.
    if [[ $(getent ahostsv4 "$(hostname)") != 127.* ]]; then
        echo "$(hostname) does not resolve to a loopback address, so Slurm would not be private" >&2
        return 1
    fi
    mkdir -p "$folder/state" "$folder/spool"
    export SLURM_CONF=$folder/slurm.conf
    write_configuration "$folder"

    mungekey --create --keyfile="$folder/munge.key"
    munged --foreground --force --key-file="$folder/munge.key" --socket="$folder/munge.socket" \
        --pid-file="$folder/munge.pid" --seed-file="$folder/munge.seed" &>"$folder/munged.log" &
    daemons+=($!)
    wait_for 10 test -S "$folder/munge.socket"
    slurmctld -D &>"$folder/slurmctld.log" &
    daemons+=($!)
    slurmd -D &>"$folder/slurmd.log" &
    daemons+=($!)
    wait_for 60 node_is_idle
}

stop_cluster() {
    ((${#daemons[@]})) || return 0
    if ! queue_is_empty; then
        scancel --partition=test
        wait_for 40 queue_is_empty || true
    fi
    kill "${daemons[@]}" 2>/dev/null || true
    wait "${daemons[@]}" || true
}
