"""``python -m pyjabba`` is the ``pyjabba`` command."""

from pyjabba.cli import main

if __name__ == "__main__":
    main()
