"""`python -m grg_tskit` is the `grg-tskit` command."""

from .cli import main

if __name__ == "__main__":
    main()
