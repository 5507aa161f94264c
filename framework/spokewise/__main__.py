"""`python -m spokewise` is the `spokewise` command."""

from spokewise.cli import main

if __name__ == "__main__":
    main()
