"""``python -m ava_torch``, the same as ``ava``."""

from ava_torch.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
