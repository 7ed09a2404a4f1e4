"""Run as a script: a Ray cluster of two machines on loopback. Stdin says `kill` or `reboot` the second."""

import sys

if __name__ == "__main__":
    from ray.cluster_utils import Cluster

    cluster = Cluster()
    options = {"num_cpus": 2, "object_store_memory": 100 * 2**20}
    cluster.add_node(include_dashboard=False, **options)
    # Ray only counts GPUs, so it can be told of one that is not there.
    options |= {"resources": {"vehicle": 1}, "num_gpus": 1}
    vehicle = cluster.add_node(**options)
    print(f"address {cluster.address}", flush=True)
    for line in sys.stdin:
        cluster.remove_node(vehicle, allow_graceful=False)
        if line.strip() == "reboot":
            vehicle = cluster.add_node(**options)
    cluster.shutdown()
