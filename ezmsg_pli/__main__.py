"""`python -m ezmsg_pli` is `ezmsg-pli`."""

from .cli import main

if __name__ == "__main__":
    main()
