"""Run the command as `python -m bpbench`."""

from bpbench.cli import main

if __name__ == "__main__":
    main()
