"""`python -m jaxperm`."""

from jaxperm.cli import entry

if __name__ == "__main__":
    entry()
