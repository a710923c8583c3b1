import sys

from benchmarks.device.run import main

if __name__ == "__main__":  # a worker imports this module too
    sys.exit(main())
