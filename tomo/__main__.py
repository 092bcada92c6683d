"""``python -m tomo`` is the ``tomo`` command."""

from tomo.cli import main

main()
