"""`python -m avdecc_analyze` is the `avdecc-analyze` command."""

from avdecc_analyze.cli import main

if __name__ == "__main__":
    main()
