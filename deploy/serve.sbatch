#!/bin/bash
# The daemon as a Slurm job that hands over to itself before its time is up:
#
#     sbatch --job-name=NAME serve.sbatch CONFIG [options of dacycler serve]
#
# It runs the dacycler on the PATH that it was submitted with. scancel stops it for good.
#SBATCH --nodes=1
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=2
#SBATCH --time=24:00:00
#SBATCH --dependency=singleton
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=%x.log

dacycler serve "$@" &
daemon=$!
again=
trap 'again=yes; kill -TERM "$daemon"' USR1
trap 'again=; kill -TERM "$daemon"' TERM

# A signal ends a wait early, so the last one gives the daemon's own status.
while kill -0 "$daemon" 2>/dev/null; do wait "$daemon"; done
wait "$daemon"
status=$?

if [[ $again && $status == 0 ]]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
