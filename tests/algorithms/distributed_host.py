"""One of two hosts: `distributed_host.py RANK CHECKPOINT`."""

import sys

import jax

if __name__ == "__main__":
    jax.config.update("jax_num_cpu_devices", 2)
    jax.distributed.initialize(
        "127.0.0.1:23456", 2, int(sys.argv[1]), coordinator_bind_address="127.0.0.1:23456"
    )

    from test_islands import KEY, X, islands

    import jaxperm as jp

    algorithm = islands()
    state, _ = jp.run(algorithm, KEY, algorithm.init(KEY, X), 5)
    state, _ = jp.drive(algorithm, KEY, state, 7)
    jp.io.save_state(sys.argv[2], state, algorithm)
    print(float(state.best_cost))
