"""`python -m grg_tskit` is the `grg-tskit` command."""

from .cli.entry import main

if __name__ == "__main__":
    main()
