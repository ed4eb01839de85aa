"""Polarize and prove a genome on Slurm, and check that its bytes are those of a local run.

It needs `dask-jobqueue`, `tabix`, and a cache folder that the compute nodes can see.
"""

import sys
import time

from dask_jobqueue import SLURMCluster
from genomes import indexed, same_files
from harness import ours, parser

import grg_tskit as gt


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--jobs", type=int, default=2, help="Slurm jobs, of one core each")
    options.add_argument("--loopback", action="store_true", help="for a Slurm on this one machine")
    args = options.parse_args()
    ours("compile")
    vcf, fasta = indexed(args.cache, "tiny" if args.quick else "10k_10Mb")
    here, there, network = args.cache / "local", args.cache / "on_slurm", {}
    if args.loopback:
        network = {
            "scheduler_options": {"host": "127.0.0.1", "dashboard_address": None},
            "worker_extra_args": ["--host", "127.0.0.1", "--no-dashboard"],
        }
    gt.polarize(vcf, fasta, folder=here, validate=True, force=True)
    with SLURMCluster(
        cores=1, memory="4GB", log_directory=str(args.cache / "slurm"), **network
    ) as cluster:
        cluster.scale(jobs=args.jobs)
        start, address = time.perf_counter(), cluster.scheduler_address
        print(gt.polarize(vcf, fasta, folder=there, validate=True, force=True, scheduler=address))
        print(f"{time.perf_counter() - start:.1f} s on {args.jobs} jobs, with the wait for them")
    if not same_files(here, there):
        sys.exit("Slurm's workers wrote other bytes than the local run")
    print("The bytes are those of the local run.")


if __name__ == "__main__":
    main()
