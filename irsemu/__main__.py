"""`python -m irsemu` is the `irsemu` command."""

from irsemu.cli import main

if __name__ == "__main__":
    main()
