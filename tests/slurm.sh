#!/usr/bin/env bash
# Runs a command, or a shell, beside a one-node Slurm cluster: tests/slurm.sh [COMMAND...]
#
# The cluster has network, mount and PID namespaces of its own, with no uplink, and ends with the
# command. Debian's packages are unpacked and not installed, so the machine gets no new service.
# shellcheck source=netns/host.sh
source "$(dirname "$0")/../netns/host.sh"

if (($$ != 1)) || [[ ! ${MANET_SLURM_LAYERS-} ]]; then
    install_missing ip:iproute2
    layers=
    for package in slurm{ctld,d,-client,-wlm-basic-plugins} munge lib{munge2,hwloc15,numa1}; do
        layers+=$(unpack_package "$package")/usr:
    done
    as_root env PATH="$PATH" MANET_SLURM_LAYERS="$layers" \
        unshare --net --uts --pid --mount-proc --kill-child "$0" "${@:-bash}"
    exit
fi

mount -t tmpfs -o mode=755 run /run
mkdir -p /run/{munge,slurm,programs/sbin}
# Installing would make these links.
for program in slurm{ctld,d,stepd}; do ln -s "$program-wlm" "/run/programs/sbin/$program"; done
mount -t overlay -o "lowerdir=$MANET_SLURM_LAYERS/run/programs:/usr" slurm /usr
hostname localhost
ip link set lo up
# Slurm resolves no name on a host whose only address is 127.0.0.1.
ip address add 127.0.0.2/8 dev lo

export SLURM_CONF=/run/slurm/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
StateSaveLocation=/run/slurm
SlurmdSpoolDir=/run/slurm/spool
SlurmctldLogFile=/run/slurm/slurmctld.log
SlurmdLogFile=/run/slurm/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=4
PartitionName=test Nodes=localhost Default=YES
CONF
mungekey --keyfile /run/munge/key
munged --key-file /run/munge/key --log-file /run/munge/log --seed-file /run/munge/seed
slurmctld
slurmd
until [[ $(sinfo --noheader --format %t) == idle ]]; do
    ((SECONDS < 60)) || fail "Slurm did not start:"$'\n'"$(tail /run/slurm/*.log)"
    sleep 0.2
done

# When this process ends, the kernel ends all others in its PID namespace.
"$@"
