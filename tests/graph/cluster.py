"""Run as a script: a Ray cluster of two machines on loopback. A line on stdin kills the second."""

import sys

if __name__ == "__main__":
    from ray.cluster_utils import Cluster

    cluster = Cluster()
    options = {"num_cpus": 2, "object_store_memory": 100 * 2**20}
    cluster.add_node(include_dashboard=False, **options)
    # Ray only counts GPUs, so it can be told of one that is not there.
    vehicle = cluster.add_node(resources={"vehicle": 1}, num_gpus=1, **options)
    print(f"address {cluster.address}", flush=True)
    for _ in sys.stdin:
        cluster.remove_node(vehicle, allow_graceful=False)
    cluster.shutdown()
