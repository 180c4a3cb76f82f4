"""`python -m dro_xva` is the `dro-xva` command."""

from dro_xva.cli import main

if __name__ == "__main__":
    main()
